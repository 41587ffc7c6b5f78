import type { ColumnSchema, ColumnType } from 'decorm';
import type { Column, FittedType, SqlType, Table } from 'decorm/internal/schema';
import { decodeJson, quote } from 'decorm/internal/sql';
import type { Connection } from '../connection';
import { sqliteDialect as dialect } from '../dialect';
import { decoder } from '../values';

const SAMPLE_SIZE = 1000;
/** As seconds this is past the year 5000, and as milliseconds in 1973. */
const MOST_SECONDS = 1e11;

/** The declared type, if it can give a sample of the values and their extremes, and else the first that can. */
export function fitToValues(
  connection: Connection,
  table: Table,
  { name, type: declared, default: initial = '' }: Column,
): FittedType {
  const [column, from] = [quote(name), dialect.tableName(table)];
  const values = [
    ...connection.compile(`SELECT ${column} FROM ${from} LIMIT ${SAMPLE_SIZE}`).all(),
    // Numbers sort before text, and text before bytes, so these also show a column that mixes them. A view may be slow.
    ...(table.isView ? [] : connection.compile(`SELECT min(${column}), max(${column}) FROM ${from}`).all()),
  ]
    .flat()
    .filter((value) => value !== null);
  if (declared.array) return { ...declared, type: itemTypeOf(values) };

  const plain = (type: ColumnType): SqlType => ({
    sql: declared.sql,
    signature: declared.signature,
    type,
    array: false,
  });
  const others = (['integer', 'bigint', 'float', 'string', 'bytes'] as const).map(plain);
  const candidates =
    declared.isForeign && values.length > 0
      ? others
      : [declared, ...(declared.type === 'decimal' ? [plain('decimal')] : []), ...others];
  const fitting = candidates.find((type) => {
    const decode = decoder(type as unknown as ColumnSchema);
    return values.every((value) => decode(value) !== undefined);
  });
  const isWide = fitting?.type === 'integer' && values.some((value) => (Number(value) | 0) !== Number(value));
  const isEpoch =
    declared.type === 'timestamp' && fitting?.type === 'integer' && /current_timestamp|^datetime\(/i.test(initial);
  const epochUnit = values.some((value) => Number(value) > MOST_SECONDS) ? 'milliseconds' : 'seconds';
  return { ...(fitting ?? declared), isWide: isWide || isEpoch, ...(isEpoch && { epochUnit }) };
}

function itemTypeOf(values: readonly unknown[]): ColumnType {
  const items = values.flatMap((value) => decodeJson(String(value)) ?? []);
  if (items.length === 0) return 'string';
  if (items.every((item) => typeof item === 'boolean')) return 'boolean';
  return items.every(Number.isInteger)
    ? 'integer'
    : items.every((item) => typeof item === 'number')
      ? 'float'
      : 'string';
}
