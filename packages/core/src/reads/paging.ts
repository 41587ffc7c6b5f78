import type { Row } from '../adapter/adapter';
import { QueryError } from '../errors/errors';
import { countRows, selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { keyFieldsOf } from '../pipeline/keys';
import { compileRowChoice, compileShape, countOf, optionsOf, SHAPE_OPTIONS } from '../query/compile-query';
import { allOf } from '../query/filters';
import { decodeCursor, encodeCursor, reversed, rowsAfter } from '../query/keyset';
import { resolvePath } from '../query/path';
import type { Page, ScrollPage } from '../query/result-types';
import { columnsFor } from '../relations/columns-needed';
import { loadRows } from '../relations/load-rows';
import { isAbsent, type Values } from '../values/kinds';
import { findChosen } from './find';

export const DEFAULT_PAGE_SIZE = 20;
export const PAGINATE_OPTIONS = ['where', 'order', 'deleted', 'page', 'size', 'cache', ...SHAPE_OPTIONS];
export const SCROLL_OPTIONS = ['where', 'order', 'deleted', 'after', 'before', 'size', 'cache', ...SHAPE_OPTIONS];

function sizeOf({ size = DEFAULT_PAGE_SIZE }: Values): number {
  return countOf('size', size, 1);
}

export async function paginate(call: Call, query: unknown): Promise<Page<Values>> {
  const options = optionsOf(call.plan, 'paginate', query, PAGINATE_OPTIONS);
  const [page, size] = [countOf('page', options.page === undefined ? 1 : options.page, 1), sizeOf(options)];
  const skip = Math.min((page - 1) * size, Number.MAX_SAFE_INTEGER);
  const choice = { ...compileRowChoice(call.vantage, options), limit: size, skip };
  const items = await findChosen(call, choice, compileShape(call.vantage, options));
  const isLast = items.length < size && (items.length > 0 || page === 1);
  const total = isLast ? skip + items.length : await countRows(call, choice.where);
  return { items, total, page, pages: Math.ceil(total / size) };
}

export async function scroll(call: Call, query: unknown): Promise<ScrollPage<Values>> {
  const { plan, vantage, table } = call;
  const options = optionsOf(plan, 'scroll', query, SCROLL_OPTIONS);
  keyFieldsOf(plan);
  const [{ where, order }, shape, size] = [
    compileRowChoice(vantage, options),
    compileShape(vantage, options),
    sizeOf(options),
  ];
  const secret = Object.keys(options.order ?? plan.options.order ?? {}).find(
    (name) => resolvePath(vantage, name).hidden,
  );
  if (secret)
    throw new QueryError(
      `A cursor would give away the hidden ${plan.name}.${secret}. Sort by another field, or use paginate().`,
    );
  const isBackward = !isAbsent(options.before);
  if (isBackward && !isAbsent(options.after)) throw new QueryError('scroll takes `after` or `before`, not both.');
  const cursor = options.before ?? options.after;
  const start = isAbsent(cursor) ? undefined : decodeCursor(table, order, cursor);

  const walk = isBackward ? reversed(order) : order;
  const also = Object.fromEntries(
    order.map(({ column, through, inside }, i) => [`#${i}`, { column, through, inside }]),
  );
  const found = await selectRows(call, start ? allOf([where, rowsAfter(table, walk, start)]) : where, {
    order: walk,
    limit: size + 1,
    columns: columnsFor(call, shape),
    also,
  });
  const rows = found.slice(0, size);
  const cursorAt = (row: Row): string =>
    encodeCursor(table, order, { values: Object.keys(also).map((name) => row[name] ?? null), inclusive: false });
  const onward = found.length > size ? cursorAt(rows.at(-1) as Row) : undefined;
  // From an empty page, the way back begins with the row that the cursor came from.
  const back =
    start && (rows[0] ? cursorAt(rows[0]) : encodeCursor(table, order, { ...start, inclusive: !start.inclusive }));
  const items = await loadRows(call, isBackward ? rows.reverse() : rows, shape);
  return { items, next: isBackward ? back : onward, previous: isBackward ? onward : back };
}
