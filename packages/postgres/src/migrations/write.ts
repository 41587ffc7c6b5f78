import { constraintName } from 'decorm/internal';
import {
  type Alteration,
  columnChanges,
  type Constraint,
  constraintChanges,
  type EnumType,
  haveSameItems,
  type Index,
  isRetyped,
  keysOf,
  type SchemaChange,
  type SqlType,
  type Table,
  tokensOf,
} from 'decorm/internal/schema';
import { quote } from 'decorm/internal/sql';
import { postgresDialect as dialect } from '../dialect';
import { writeColumns } from './write-columns';

const literal = (text: string): string => dialect.literal(text);
const alter = (table: Table): string => `ALTER TABLE ${dialect.tableName(table)}`;
const bare = (table: Table): Table => ({ ...table, indexes: [], foreignKeys: [] });

export function write({ schemas, enums, tables }: SchemaChange): string[] {
  const changes = [...tables.altered, ...tables.created.map((table) => ({ before: bare(table), after: table }))];
  const remade = enums.altered.filter((change) => !canBeExtended(change, changes));
  const isRemade = ({ labels = [] }: SqlType): boolean =>
    remade.some(({ before }) => haveSameItems(before.labels, labels));
  const each = <T extends Constraint>(
    side: 'created' | 'dropped',
    of: (table: Table) => readonly T[],
    say: (table: Table, item: T) => string,
  ): string[] =>
    changes.flatMap((change) => constraintChanges(change, of)[side].map((item) => say(change.after, item)));
  const drop = (table: Table, { name }: Constraint): string => `${alter(table)} DROP CONSTRAINT ${quote(name)}`;
  const add = (table: Table, { definition }: Constraint): string => `${alter(table)} ADD ${definition}`;
  const dropIndex = (table: Table, index: Index): string =>
    index.isConstraint
      ? drop(table, index)
      : `DROP INDEX ${dialect.tableName({ name: index.name, schema: table.schema })}`;

  return [
    // Decorm takes a time without a zone as UTC, and a conversion has to as well.
    ...(tables.altered.some(convertsTimes) ? ["SET LOCAL timezone = 'UTC'"] : []),
    ...schemas.created.map((name) => `CREATE SCHEMA IF NOT EXISTS ${quote(name)}`),
    ...enums.created.map(createEnum),
    ...enums.altered.flatMap((change) =>
      remade.includes(change) ? [retireEnum(change.before).rename, createEnum(change.after)] : extendEnum(change),
    ),
    ...each('dropped', ({ foreignKeys }) => foreignKeys, drop),
    ...(tables.dropped.length > 0
      ? [`DROP TABLE ${tables.dropped.map((table) => dialect.tableName(table)).join(', ')}`]
      : []),
    ...each('dropped', ({ indexes }) => indexes, dropIndex),
    ...each('dropped', (table) => [...table.checks, ...keysOf(table)], drop),
    ...tables.altered.flatMap((change) => writeColumns(change, isRemade)),
    ...tables.created.map(({ model }) => model?.definition ?? ''),
    ...each('created', keysOf, (table, key) => `${alter(table)} ADD CONSTRAINT ${quote(key.name)} ${key.definition}`),
    ...each('created', ({ checks }) => checks, add),
    ...each(
      'created',
      ({ indexes }) => indexes,
      (table, index) => (index.isConstraint ? add(table, index) : index.definition),
    ),
    ...each('created', ({ foreignKeys }) => foreignKeys, add),
    ...remade.map(({ before }) => retireEnum(before).drop),
    ...enums.dropped.map(({ name }) => `DROP TYPE ${name}`),
    ...schemas.dropped.map((name) => `DROP SCHEMA ${quote(name)}`),
  ];
}

function convertsTimes(change: Alteration<Table>): boolean {
  return columnChanges(change).altered.some(
    (one) => isRetyped(one) && [one.before, one.after].some(({ type }) => type.type === 'timestamp'),
  );
}

export function createEnum({ name, labels }: EnumType): string {
  return `CREATE TYPE ${name} AS ENUM (${labels.map(literal).join(', ')})`;
}

/** Frees an enum's name, and later drops it. */
export function retireEnum({ name }: EnumType): Record<'rename' | 'drop', string> {
  const own = [...tokensOf(name, 'postgres')].at(-1);
  const old = quote(constraintName(own?.value ?? '', [], 'decorm_old'));
  return { rename: `ALTER TYPE ${name} RENAME TO ${old}`, drop: `DROP TYPE ${name.slice(0, own?.start)}${old}` };
}

/** PostgreSQL cannot remove a value, nor use one in the transaction that added it. */
function canBeExtended({ before, after }: Alteration<EnumType>, tables: readonly Alteration<Table>[]): boolean {
  const expressions = tables.flatMap(({ after: { columns, checks, indexes } }) => [
    ...columns.flatMap((column) => (column.type.isForeign ? [column.default, column.fill, column.generated] : [])),
    ...checks.map(({ condition }) => condition),
    ...indexes.map(({ where }) => where),
  ]);
  const isUsable = (label: string): boolean =>
    before.labels.includes(label) || !expressions.some((text) => text?.includes(literal(label)));
  return before.labels.every((label) => after.labels.includes(label)) && after.labels.every(isUsable);
}

function extendEnum({ before, after: { name, labels } }: Alteration<EnumType>): string[] {
  return labels.flatMap((label, i) => {
    if (before.labels.includes(label)) return [];
    const next = labels.slice(i).find((one) => before.labels.includes(one));
    return [`ALTER TYPE ${name} ADD VALUE ${literal(label)}${next === undefined ? '' : ` BEFORE ${literal(next)}`}`];
  });
}
