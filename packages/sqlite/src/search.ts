import { type ColumnSchema, type TableSchema, UnsupportedError } from 'decorm';
import { likeTokens, type Test } from 'decorm/internal';
import type { Binder } from 'decorm/internal/sql';
import type { TestTask } from './functions';

/** LIKE ignores case, and only that of ASCII. GLOB never does, and has sets of characters. */
function globOf(test: Test & { op: 'like' | 'ilike' }): string {
  const parts = likeTokens(test).map((token) => {
    if (typeof token === 'string') return token === '%' ? '*' : '?';
    const characters = token.join('');
    return token.length > 1 || /[*?[]/.test(characters) ? `[${characters}]` : characters;
  });
  return parts.join('');
}

export function search(
  { model, name }: TableSchema,
  column: ColumnSchema,
  expression: string,
  given: Test,
  binder: Binder,
): string | undefined {
  if (given.op === 'like' || given.op === 'ilike') return `${expression} GLOB ${binder.value(globOf(given))}`;
  // Decimals without a fixed scale have more than one spelling.
  const isLooselySpelt = column.array && column.type === 'decimal' && column.scale === undefined;
  if (given.op !== 'regexp' && given.op !== 'includes' && given.op !== 'overlaps' && !isLooselySpelt) return undefined;
  if (binder.isLiteral) {
    throw new UnsupportedError(
      `SQLite cannot apply Op.${given.op} to ${model}.${column.field} in a check or index. Use @pattern() or @validate().`,
    );
  }
  const task: TestTask = { model, name, columns: [column], test: given };
  return `decorm_test(${binder.value(JSON.stringify(task))}, ${expression})`;
}
