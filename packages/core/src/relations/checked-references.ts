// The references that no constraint can keep: polymorphic ones, and those to a tenant's rows or to rows that are deleted softly.
import type { Row } from '../adapter/adapter';
import { ForeignKeyError } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import type { Call } from '../pipeline/call';
import type { Host } from '../pipeline/host';
import { blame, type Item } from '../pipeline/items';
import { planOf } from '../plan/compile-plan';
import type { FieldPlan, Plan } from '../plan/plan';
import { isList } from '../values/kinds';
import { referencesIn } from './dependents';
import { firstWithoutParent, requireParents } from './referenced-rows';
import { type Reference, routesOf } from './routes';

const known = new WeakMap<
  Host,
  { readonly planCount: number | undefined; readonly references: readonly Reference[] }
>();

const isGuarded = ({ tenant, deletedAt }: Plan): boolean => (tenant ?? deletedAt) !== undefined;

/** Those that the repository's own rows hold. */
export function checkedReferencesOf(host: Host): readonly Reference[] {
  const planCount = host.linkIfAny?.plans.size;
  const cached = known.get(host);
  if (cached && cached.planCount === planCount) return cached.references;
  const references = host.storesItself('create') ? [] : gather(host);
  known.set(host, { planCount, references });
  return references;
}

function gather({ plan, linkIfAny: link }: Host): Reference[] {
  const own = [...plan.relations.values()]
    .filter(({ kind, foreignKey, discriminator, targets }) => {
      const target = planOf(targets[0]);
      return (
        foreignKey.length > 0 && (kind === 'referencesMany' ? target.tenant : (discriminator ?? isGuarded(target)))
      );
    })
    .flatMap((relation) => routesOf(plan, relation).map(({ up }) => up as Reference));
  if (!link || ![...link.plans].some(isGuarded)) return own;
  // The parent's side may be the only one that declares a reference, or that says what a delete does.
  const declared = [...referencesIn(link).values()]
    .flat()
    .filter(({ child, parent }) => child === plan && isGuarded(parent));
  const isSame = (a: Reference, b: Reference): boolean => a.parent === b.parent && a.belongsTo === b.belongsTo;
  return [
    ...declared,
    ...own.filter((reference) => !reference.belongsTo || !declared.some((other) => isSame(reference, other))),
  ];
}

export function heldFieldsOfReference({ fields, discriminator }: Reference): readonly FieldPlan[] {
  return discriminator ? [...fields, discriminator] : fields;
}

/** Checks rows that have just been written. An update has `set`, since it may have left a reference alone. */
export async function requireReferences(
  call: Call,
  items: readonly (Item & { readonly set?: Row; readonly stored?: Row })[],
  rows: readonly Row[],
): Promise<void> {
  for (const reference of checkedReferencesOf(call.host)) {
    const { fields, discriminator, belongsTo } = reference;
    const written = items.flatMap(({ index, set, stored }, position) =>
      heldFieldsOfReference(reference).some(({ column }) => !set || column in set)
        ? [{ index, row: withoutKeptKeys(reference, rows[position] as Row, stored) }]
        : [],
    );
    const untyped = written.find(
      ({ row }) => row[discriminator?.column ?? ''] === null && fields.every(({ column }) => row[column] !== null),
    );
    if (untyped && discriminator) {
      const message = `${discriminator.name} is required, to say which model ${belongsTo?.name} is`;
      throw blame(new FieldErrors().add(discriminator.name, 'required', message).toError(call.plan.name), untyped);
    }
    await requireParents(
      call,
      reference,
      written,
      written.map(({ row }) => row),
    );
  }
}

/** A list may still hold the key of a row that has gone since. */
function withoutKeptKeys({ fields: [field] }: Reference, row: Row, stored: Row | undefined): Row {
  const [keys, before] = [row[field?.column ?? ''], stored?.[field?.column ?? '']];
  if (!field?.array || !isList(keys) || !isList(before)) return row;
  const kept = new Set(before);
  return { ...row, [field.column]: keys.filter((key) => !kept.has(key)) };
}

/** For restored rows. One may refer to a deleted parent only where it would have outlived that parent. */
export async function requireLiveParents(call: Call, rows: readonly Row[]): Promise<void> {
  for (const reference of checkedReferencesOf(call.host)) {
    const { parent, fields, onDelete } = reference;
    if (!parent.deletedAt || onDelete === 'set null' || fields[0]?.array) continue;
    if ((await firstWithoutParent(call, reference, rows, 'all')) < 0) continue;
    const names = fields.map(({ name }) => name);
    throw new ForeignKeyError(
      `${call.plan.name}.${names.join(' and ')} refers to a deleted ${parent.name}. Restore that ${parent.name} first.`,
      { fields: names },
    );
  }
}
