import type { Filter, JsonValue, TableSchema } from 'decorm';
import { columnOf } from 'decorm/internal';
import type { Binder, Dialect } from './dialect';
import { quote } from './sql';

const SIGNS = { eq: '=', gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

/** SQLite parses a flat chain as a tree as deep as it is long, and allows 1,000 levels. */
const LONGEST_CHAIN = 32;

/** A condition that is true for exactly the matching rows. For the others it may be false or null. */
export function compileFilter(dialect: Dialect, table: TableSchema, filter: Filter, binder: Binder): string {
  const compare = (name: string, op: keyof typeof SIGNS, value: JsonValue): string => {
    const column = columnOf(table, name);
    const purpose = op === 'eq' ? 'equality' : 'order';
    const left = dialect.comparable(table, column, quote(name), purpose, binder);
    return `${left} ${SIGNS[op]} ${dialect.operand(table, column, value, purpose, binder)}`;
  };
  const among = (names: readonly string[], tuples: readonly (readonly JsonValue[])[]): string => {
    if (!binder.isLiteral)
      return dialect.among(
        table,
        names.map((name) => columnOf(table, name)),
        tuples,
        binder,
      );
    return chain(
      'OR',
      tuples.map((tuple) =>
        chain(
          'AND',
          names.map((name, i) => compare(name, 'eq', tuple[i] ?? null)),
        ),
      ),
    );
  };
  const compile = (part: Filter): string => {
    switch (part.op) {
      case 'and':
      case 'or':
        return chain(part.op === 'and' ? 'AND' : 'OR', part.filters.map(compile));
      case 'not':
        // NOT would leave a null null, and so drop the row from both a filter and its opposite.
        return part.filter.op === 'isNull'
          ? `${quote(part.filter.column)} IS NOT NULL`
          : `(${compile(part.filter)}) IS NOT TRUE`;
      case 'isNull':
        return `${quote(part.column)} IS NULL`;
      case 'in':
        return among(
          [part.column],
          part.values.map((value) => [value]),
        );
      case 'tupleIn':
        return among(part.columns, part.tuples);
      default:
        return compare(part.column, part.op, part.value);
    }
  };
  return compile(filter);
}

export function chain(word: 'AND' | 'OR', conditions: readonly string[]): string {
  if (conditions.length <= 1) return conditions[0] ?? (word === 'AND' ? '1 = 1' : '1 = 0');
  if (conditions.length <= LONGEST_CHAIN) return `(${conditions.join(` ${word} `)})`;
  const half = conditions.length >> 1;
  return `(${chain(word, conditions.slice(0, half))} ${word} ${chain(word, conditions.slice(half))})`;
}
