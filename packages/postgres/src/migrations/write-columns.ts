import { isNumeric } from 'decorm/internal';
import {
  type Alteration,
  type Column,
  columnChanges,
  isRetyped,
  type SqlType,
  type Table,
} from 'decorm/internal/schema';
import { quote } from 'decorm/internal/sql';
import { postgresDialect as dialect } from '../dialect';

const SERIALS: Readonly<Record<string, string>> = { smallint: 'smallserial', integer: 'serial', bigint: 'bigserial' };

/** `isRemade` says of a column's enum that it is replaced by another of its name. */
export function writeColumns(change: Alteration<Table>, isRemade: (type: SqlType) => boolean): string[] {
  const table = dialect.tableName(change.after);
  const { created, dropped, altered } = columnChanges(change);
  // What a generated column computes cannot be altered, and it keeps the columns that it reads from changing.
  const replaced = altered.filter(({ after }) => after.generated !== undefined);
  const inPlace = altered.filter((one) => !replaced.includes(one));
  const generatedFirst = (a: Column, b: Column): number =>
    Number(b.generated !== undefined) - Number(a.generated !== undefined);
  return [
    ...inPlace
      .filter(({ before }) => before.generated !== undefined)
      .flatMap(({ before }) => stopComputing(table, before)),
    ...[...replaced.map(({ before }) => before), ...dropped]
      .sort(generatedFirst)
      .map((column) => dropColumn(table, column)),
    ...inPlace.flatMap((one) => alterColumn(table, one, isRemade(one.before.type))),
    ...[...created, ...replaced.map(({ after }) => after)]
      .sort((a, b) => generatedFirst(b, a))
      .flatMap((column) => addColumn(table, column)),
  ];
}

/** A virtual column has no values to keep until it has been stored. */
function stopComputing(table: string, column: Column): string[] {
  return [
    ...(column.isVirtual ? [dropColumn(table, column), ...addColumn(table, { ...column, isVirtual: false })] : []),
    `ALTER TABLE ${table} ALTER COLUMN ${quote(column.name)} DROP EXPRESSION`,
  ];
}

function dropColumn(table: string, { name }: Column): string {
  return `ALTER TABLE ${table} DROP COLUMN ${quote(name)}`;
}

function typeClause({ type, collation }: Column): string {
  return type.sql + (collation === undefined ? '' : ` COLLATE ${quote(collation)}`);
}

function addColumn(table: string, column: Column): string[] {
  const { name, type, nullable, identity, sequence, generated } = column;
  const serial = column.increments && sequence !== undefined ? SERIALS[type.sql] : undefined;
  const fill = (identity ?? generated ?? column.default) === undefined ? column.fill : undefined;
  const value = serial ? undefined : (column.default ?? fill);
  const parts = [
    serial ?? typeClause(column),
    identity,
    generated && `GENERATED ALWAYS AS (${generated}) ${column.isVirtual ? 'VIRTUAL' : 'STORED'}`,
    value && `DEFAULT ${value}`,
    !nullable && 'NOT NULL',
  ];
  return [
    `ALTER TABLE ${table} ADD COLUMN ${quote(name)} ${parts.filter(Boolean).join(' ')}`,
    ...(fill === undefined ? [] : [`ALTER TABLE ${table} ALTER COLUMN ${quote(name)} DROP DEFAULT`]),
  ];
}

function alterColumn(table: string, { before, after }: Alteration<Column>, hasNewEnum: boolean): string[] {
  const name = quote(after.name);
  const alter = `ALTER TABLE ${table} ALTER COLUMN ${name}`;
  const retypes = isRetyped({ before, after }) || hasNewEnum;
  // A default is of the old type.
  const resetsDefault = before.default !== after.default || (retypes && !after.increments);
  const fill = after.fill ?? after.default;
  const numbers = after.identity !== undefined && before.identity === undefined;
  const statements = [
    before.identity !== undefined && after.identity === undefined && `${alter} DROP IDENTITY`,
    resetsDefault &&
      before.default !== undefined &&
      (retypes || after.default === undefined) &&
      `${alter} DROP DEFAULT`,
    (retypes || before.collation !== after.collation) &&
      `${alter} TYPE ${typeClause(after)}${retypes ? conversion(name, before.type, after.type) : ''}`,
    retypes && after.sequence !== undefined && `ALTER SEQUENCE ${after.sequence} AS ${after.type.sql}`,
    resetsDefault && after.default !== undefined && `${alter} SET DEFAULT ${after.default}`,
    before.nullable &&
      !after.nullable &&
      fill !== undefined &&
      `UPDATE ${table} SET ${name} = ${fill} WHERE ${name} IS NULL`,
    before.nullable !== after.nullable && `${alter} ${after.nullable ? 'DROP' : 'SET'} NOT NULL`,
    numbers && `${alter} ADD ${after.identity}`,
    numbers &&
      `SELECT setval(pg_get_serial_sequence(${dialect.literal(table)}, ${dialect.literal(after.name)}), greatest(max(${name}), 0) + 1, false) FROM ${table}`,
  ];
  return statements.filter((statement) => statement !== false);
}

/** Nothing is cast to a type with a length, since a cast cuts text short where an assignment refuses it. */
function conversion(name: string, from: SqlType, to: SqlType): string {
  if (from.array !== to.array && !from.isForeign && !to.isForeign && ![from.type, to.type].includes('json')) {
    const [source, target] = [from, to].map((type) => ({
      ...type,
      array: false,
      sql: type.sql.replace(/\[\]$/, ''),
    })) as [SqlType, SqlType];
    return to.array
      ? ` USING CASE WHEN ${name} IS NOT NULL THEN ARRAY[${converted(name, source, target)}] END`
      : ` USING ${converted(`(${name}[1])`, source, target)}`;
  }
  const expression = converted(name, from, to);
  return expression === name ? '' : ` USING ${expression}`;
}

function converted(value: string, from: SqlType, to: SqlType): string {
  const isTime = ({ type }: SqlType): boolean => type === 'date' || type === 'timestamp';
  const brackets = to.array ? '[]' : '';
  if (to.isForeign) return `${value}::text::${to.sql}`;
  if (to.type === 'json' && from.type !== 'json')
    return from.type === 'string' && !from.array ? `${value}::text::${to.sql}` : `to_jsonb(${value})`;
  if (from.type === 'json' && to.type !== 'json') {
    const text = to.array ? `translate(${value}::text, '[]', '{}')` : `(${value}::jsonb #>> '{}')`;
    return to.type === 'string' && !to.array ? text : `${text}::${to.type === 'string' ? 'text[]' : to.sql}`;
  }
  if (from.type === 'bytes' && to.type === 'string' && !to.array) return `convert_from(${value}, 'UTF8')`;
  if (from.type === 'string' && to.type === 'bytes' && !to.array) return `convert_to(${value}::text, 'UTF8')`;
  const isAssignable =
    to.type === 'string' ||
    from.type === to.type ||
    [from, to].every(isTime) ||
    (isNumeric(from.type) && isNumeric(to.type));
  if (isAssignable) return value;
  return from.type === 'boolean' && isNumeric(to.type) ? `${value}::integer${brackets}` : `${value}::text::${to.sql}`;
}
