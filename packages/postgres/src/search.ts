import type { ColumnSchema, TableSchema } from 'decorm';
import { likeTokens, regexpSetOf, type Test } from 'decorm/internal';
import type { Binder } from 'decorm/internal/sql';
import { encodeList } from './values';

/** What ILIKE folds depends on the database's locale. A trigram index serves this as it would serve that. */
function regexpOf(test: Test & { op: 'like' | 'ilike' }): string {
  const parts = likeTokens(test).map((token) => (token === '%' ? '.*' : token === '_' ? '.' : regexpSetOf(token)));
  return `^${parts.join('')}$`.replace(/^\^\.\*|\.\*\$$/g, '');
}

export function search(
  _table: TableSchema,
  column: ColumnSchema,
  expression: string,
  test: Test,
  binder: Binder,
): string | undefined {
  // The column may be an enum, which has no patterns, or citext, which ignores case.
  if (test.op === 'like') return `${expression}::text LIKE ${binder.value(test.pattern)}`;
  if (test.op === 'ilike') return `${expression}::text ~ ${binder.value(regexpOf(test))}`;
  if (test.op === 'regexp') return `${expression}::text ~ ${binder.value(test.pattern)}`;
  if (test.op !== 'includes' && test.op !== 'overlaps') return undefined;
  const { op, values } = test;
  if (column.array)
    return `${expression} ${op === 'includes' ? '@>' : '&&'} ${binder.value(encodeList(column, values))}`;
  if (op === 'includes') return `${expression}::jsonb @> ${binder.value(JSON.stringify(values))}`;
  return `${expression}::jsonb @> ANY(${binder.value(
    encodeList(
      column,
      values.map((value) => [value]),
    ),
  )})`;
}
