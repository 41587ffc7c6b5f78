import { MigrationError } from 'decorm';
import { qualifiedName } from 'decorm/internal';
import {
  type Alteration,
  type Column,
  columnChanges,
  columnNamed,
  comment,
  type Constraint,
  constraintChanges,
  isRetyped,
  keepsValues,
  keysOf,
  type SchemaChange,
  type Table,
} from 'decorm/internal/schema';
import { quote } from 'decorm/internal/sql';
import { sqliteDialect as dialect } from '../dialect';

export const COPY_PREFIX = 'decorm_new_';

const CONSTANT = /^([+-]?[\d.]+|'([^']|'')*'|true|false)$/i;
const STRICT_TYPE = /^(int|integer|real|text|blob|any)$/i;

const clausesOf = (table: Table): Constraint[] => [
  ...keysOf(table),
  ...table.indexes.filter(({ isConstraint }) => isConstraint),
  ...table.checks,
  ...table.foreignKeys,
];
const looseIndexesOf = ({ indexes }: Table): Constraint[] => indexes.filter(({ isConstraint }) => !isConstraint);
const definitionOf = ({ definition }: Constraint): string => definition;

export function write({ tables }: SchemaChange): string[] {
  tables.altered.forEach(requireStrictTypes);
  const rebuilt = tables.altered.filter(needsRebuild);
  const statements = [
    ...tables.altered.flatMap((change) =>
      constraintChanges(change, looseIndexesOf).dropped.map(({ name }) => `DROP INDEX ${quote(name)}`),
    ),
    ...tables.dropped.map((table) => `DROP TABLE ${dialect.tableName(table)}`),
    ...tables.created.flatMap((table) => [table.model?.definition ?? '', ...table.indexes.map(definitionOf)]),
    ...tables.altered.flatMap((change) => (rebuilt.includes(change) ? rebuild(change) : alterInPlace(change))),
  ];
  if (rebuilt.length === 0) return statements;
  // Else dropping a table would cascade, and renaming one would trip over the views that read it.
  return [
    'PRAGMA foreign_keys = OFF',
    'PRAGMA legacy_alter_table = ON',
    ...statements,
    'PRAGMA legacy_alter_table = OFF',
    'PRAGMA foreign_keys = ON',
  ];
}

function needsRebuild(change: Alteration<Table>): boolean {
  const { created, dropped, altered } = columnChanges(change);
  const canBeAdded = (column: Column): boolean =>
    !column.increments &&
    column.generated === undefined &&
    (column.default === undefined ? column.nullable : CONSTANT.test(column.default));
  const clauses = constraintChanges(change, clausesOf);
  const dropsGenerated = dropped.some(({ generated }) => generated !== undefined);
  return (
    altered.length + clauses.created.length + clauses.dropped.length > 0 || dropsGenerated || !created.every(canBeAdded)
  );
}

function alterInPlace(change: Alteration<Table>): string[] {
  const alter = `ALTER TABLE ${dialect.tableName(change.after)}`;
  const { created, dropped } = columnChanges(change);
  return [
    ...created.map(({ name, definition }) => `${alter} ADD COLUMN ${quote(name)} ${definition}`),
    ...dropped.map(({ name }) => `${alter} DROP COLUMN ${quote(name)}`),
    ...constraintChanges(change, looseIndexesOf).created.map(definitionOf),
  ];
}

function rebuild({ before, after }: Alteration<Table>): string[] {
  const name = qualifiedName(after);
  const [table, copy] = [quote(name), quote(COPY_PREFIX + name)];
  const isNumbered = ({ columns }: Table): boolean => columns.some(({ identity }) => identity !== undefined);
  const parts = [
    ...after.columns.map((column) =>
      `${quote(column.name)} ${column.definition}${column.identity ? ` ${dialect.incrementClause}` : ''}`.trimEnd(),
    ),
    ...clausesOf(after)
      .filter((clause) => clause !== after.key || !isNumbered(after))
      .map(definitionOf),
  ];
  const copied = after.columns.flatMap((column) => {
    const value =
      column.generated === undefined
        ? valueOf(
            before.columns.find((old) => old.name === column.name),
            column,
          )
        : undefined;
    return value === undefined ? [] : [[quote(column.name), value]];
  });
  // An fts5 index, for one, knows rows by their hidden numbers.
  if (hasRowNumbers(before) && hasRowNumbers(after) && !showsRowNumbers(after)) copied.unshift(['rowid', 'rowid']);
  const [targets, values] = [0, 1].map((side) => copied.map((pair) => pair[side]).join(', ') || 'rowid');
  const leftOut = columnChanges({ before, after }).dropped.map((column) => quote(column.name));
  return [
    comment(`SQLite cannot make this change to ${name} in place, so its rows move to a new table.`),
    `CREATE TABLE ${copy} (\n  ${parts.join(',\n  ')}\n)${after.suffix ? ` ${after.suffix}` : ''}`,
    // The numbers of deleted rows stay used up.
    ...(isNumbered(before) && isNumbered(after)
      ? [
          `INSERT INTO sqlite_sequence (name, seq) SELECT ${dialect.literal(COPY_PREFIX + name)}, seq FROM sqlite_sequence WHERE name = ${dialect.literal(name)} COLLATE NOCASE`,
        ]
      : []),
    // OR ABORT, since a constraint's own ON CONFLICT could drop rows.
    `INSERT OR ABORT INTO ${copy} (${targets})${leftOut.length > 0 ? ` ${comment(`without ${leftOut.join(', ')}`)}` : ''}\n  SELECT ${values} FROM ${table}`,
    `DROP TABLE ${table}`,
    `ALTER TABLE ${copy} RENAME TO ${table}`,
    ...looseIndexesOf(after).map(definitionOf),
    ...(after.triggers ?? []),
  ];
}

function hasRowNumbers({ suffix = '', columns }: Table): boolean {
  return !/\browid\b/i.test(suffix) && !columns.some(({ name }) => /^rowid$/i.test(name));
}

function showsRowNumbers({ key, columns }: Table): boolean {
  return key?.columns.length === 1 && /^integer$/i.test(columnNamed(columns, key.columns[0] ?? '')?.type.sql ?? '');
}

function requireStrictTypes({ after }: Alteration<Table>): void {
  const loose = /\bstrict\b/i.test(after.suffix ?? '') && after.columns.find(({ type }) => !STRICT_TYPE.test(type.sql));
  if (!loose) return;
  throw new MigrationError(
    `${after.name} is a STRICT table, which cannot have the type ${loose.type.sql} of ${loose.name}. Give that field a dbType: 'INTEGER', 'REAL', 'TEXT' or 'BLOB'.`,
  );
}

/** Undefined leaves it to the column's default. */
function valueOf(before: Column | undefined, after: Column): string | undefined {
  if (!before) return after.default === undefined ? after.fill : undefined;
  const [from, to] = [before.type, after.type];
  const isSpeltAlike = keepsValues(from, to) && to.type !== 'decimal' && to.type !== 'timestamp';
  // With a dbType, a field may keep its values in a form that the type's name does not tell.
  const isUnderstood = !to.isForeign && (after.model?.dbType === undefined || after.model.type === to.type);
  const name = quote(after.name);
  const casts = isRetyped({ before, after }) && !isSpeltAlike && isUnderstood;
  const value = casts ? `decorm_cast(${name}, ${dialect.literal(from.sql)}, ${dialect.literal(to.sql)})` : name;
  const fill = after.fill ?? after.default;
  return before.nullable && !after.nullable && fill !== undefined ? `coalesce(${value}, ${fill})` : value;
}
