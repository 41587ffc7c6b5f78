import { type ColumnSchema, type JsonValue, type TableSchema, UnsupportedError } from 'decorm';
import { limitsOf, VALUE_TYPES } from 'decorm/internal';

/** What a SQL database would put in a column that a row leaves out, for the expressions that need no SQL engine. */
export function defaultOf(table: TableSchema, column: ColumnSchema): JsonValue {
  const { dbDefault, dbGenerated, field } = column;
  if (dbGenerated !== undefined) {
    throw new UnsupportedError(
      `memory() cannot compute ${table.model}.${field}, which is dbGenerated. Use @computed(), or a SQL backend.`,
    );
  }
  if (dbDefault === undefined || /^null$/i.test(dbDefault)) return null;
  const type = VALUE_TYPES[column.type];
  const value = column.array ? undefined : evaluate(column, dbDefault.trim());
  if (type.problem(value, limitsOf(column)) === undefined) return type.store(value, limitsOf(column));
  throw new UnsupportedError(
    `memory() cannot evaluate the dbDefault of ${table.model}.${field}; it knows literals and the current time. ` +
      'Use the option `default`, or a SQL backend.',
  );
}

function evaluate({ type }: ColumnSchema, expression: string): unknown {
  if (/^(current_timestamp|now\(\))$/i.test(expression)) return new Date();
  if (/^current_date$/i.test(expression)) return new Date().toISOString().slice(0, 10);
  if (/^(true|false)$/i.test(expression)) return expression.toLowerCase() === 'true';
  if (/^-?\d+$/.test(expression) && type === 'bigint') return BigInt(expression);
  if (/^-?\d+(\.\d+)?$/.test(expression)) return type === 'decimal' ? expression : Number(expression);
  const text = /^'((?:[^']|'')*)'$/.exec(expression)?.[1]?.replaceAll("''", "'");
  return type === 'json' && text !== undefined ? JSON.parse(text) : text;
}
