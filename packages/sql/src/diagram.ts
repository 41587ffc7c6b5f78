import type { Database } from 'decorm';
import { type FieldPlan, type Plan, plansOfDatabase, type Reference, usableRoutesOf } from 'decorm/internal';
import { oneLine } from './schema/script';

/** Mermaid's names start with a letter, and it takes these words for marks of a key wherever they stand. */
const wordOf = (name: string): string =>
  name.replace(/[^\p{L}\p{N}_]/gu, '_').replace(/^(?=\p{N})|^(?=[pfu]k$)/iu, '_');
const quoted = (text: string): string => `"${oneLine(text).replace(/["%\\]/g, "'")}"`;
const entityOf = ({ name }: Plan): string => (/^[A-Z]\w*$/.test(name) && !KEYWORDS.test(name) ? name : quoted(name));

const KEYWORDS = /^(one|only|zero|many|to|u|style|class|classDef|direction|title|end|subgraph|erDiagram|optionally)$/i;

/**
 * An entity diagram of a Database's models, in Mermaid's syntax. It needs no connection.
 *
 * @example
 * writeFileSync('models.mmd', diagram(db));
 */
export function diagram(database: Database): string {
  const plans = plansOfDatabase(database);
  const references = new Map<string, string>();
  const foreignKeys = new Set<FieldPlan>();
  for (const plan of plans) {
    for (const relation of plan.relations.values()) {
      for (const reference of usableRoutesOf(plan, relation).flatMap(({ down, up }) => [down ?? [], up ?? []].flat())) {
        const { child, parent, fields } = reference;
        const identity = JSON.stringify([child.name, parent.name, fields.map(({ name }) => name)]);
        if (!references.has(identity) || relation.kind === 'hasOne')
          references.set(identity, lineOf(reference, relation.kind === 'hasOne'));
        for (const field of fields) foreignKeys.add(field);
      }
    }
  }
  const entities = plans.flatMap((plan) => [
    `${entityOf(plan)} {`,
    ...plan.stored.map((field) => `  ${attributeOf(plan, field, foreignKeys)}`),
    '}',
  ]);
  return `erDiagram\n${[...entities, ...references.values()].map((line) => `  ${line}\n`).join('')}`;
}

function areUnique({ keys, indexes }: Plan, fields: readonly FieldPlan[]): boolean {
  const sets = [
    keys.map(({ name }) => name),
    ...indexes.filter(({ unique, where }) => unique && !where).map((index) => index.fields),
  ];
  return sets.some((names) => names.length > 0 && names.every((name) => fields.some((field) => field.name === name)));
}

function attributeOf(plan: Plan, field: FieldPlan, foreignKeys: ReadonlySet<FieldPlan>): string {
  const { type = 'unknown', array, name, key, options } = field;
  const marks = [key && 'PK', foreignKeys.has(field) && 'FK', !key && areUnique(plan, [field]) && 'UK']
    .filter(Boolean)
    .join(', ');
  return [type + (array ? '[]' : ''), wordOf(name), marks, options.description && quoted(options.description)]
    .filter(Boolean)
    .join(' ');
}

function lineOf({ child, parent, fields, discriminator, belongsTo }: Reference, isToOne: boolean): string {
  const parents = fields.some(({ array }) => array)
    ? '}o'
    : discriminator || fields.some(({ nullable }) => nullable)
      ? '|o'
      : '||';
  const children = isToOne || areUnique(child, fields) ? 'o|' : 'o{';
  const label = belongsTo?.name ?? fields.map(({ name }) => name).join(', ');
  return `${entityOf(parent)} ${parents}${belongsTo && !discriminator ? '--' : '..'}${children} ${entityOf(child)} : ${quoted(label)}`;
}
