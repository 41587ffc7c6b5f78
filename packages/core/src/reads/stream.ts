import type { Row, SelectRequest } from '../adapter/adapter';
import { selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { keyColumnsOf, keyFilter, keyOfRow, rowsByKey } from '../pipeline/keys';
import { lockingIn } from '../pipeline/row-locks';
import { compileRowChoice, compileShape, countOf, optionsOf } from '../query/compile-query';
import { allOf } from '../query/filters';
import { columnsFor } from '../relations/columns-needed';
import { loadRows } from '../relations/load-rows';
import type { Values } from '../values/kinds';
import { FIND_OPTIONS } from './find';

const DEFAULT_BATCH_SIZE = 1000;

/** PostgreSQL's FETCH takes a 32-bit count. */
const LARGEST_BATCH = 2 ** 31 - 1;

export async function* stream(outer: Call, query: unknown): AsyncGenerator<Values, void, undefined> {
  const call = outer.under(query);
  const { plan, host, table } = call;
  const options = optionsOf(plan, 'stream', query, [...FIND_OPTIONS, 'batchSize']);
  const { batchSize = DEFAULT_BATCH_SIZE } = options;
  const size = Math.min(countOf('batchSize', batchSize, 1), LARGEST_BATCH);
  const shape = compileShape(host, options);
  const request = Object.freeze({
    table,
    ...compileRowChoice(host, options),
    ...lockingIn(call, shape),
    columns: columnsFor(call, shape, plan.keys),
  });
  for await (const rows of batchesOf(call, request, size)) yield* await loadRows(call, rows, shape);
}

async function* batchesOf(call: Call, request: SelectRequest, size: number): AsyncGenerator<readonly Row[], void> {
  const cursor = await call.send(request.lock ? 'lock' : 'read', async (adapter, scope) =>
    adapter.openCursor?.(request, scope),
  );
  if (!cursor) return yield* batchesByKey(call, request, size);
  try {
    for (let count = size; count === size;) {
      const rows = await call.send('read', (_adapter, scope) => cursor.next(size, scope));
      count = rows.length;
      yield rows;
    }
  } finally {
    // This fails only where the transaction or the Database has ended, and the cursor with it.
    const unstoppable = call.as('read', { ...call.outer, signals: undefined });
    await unstoppable.send('read', (_adapter, scope) => cursor.close(scope)).catch(() => undefined);
  }
}

/** Holding the keys means that a row which the loop moves or adds cannot come up again, as it would with pages. */
async function* batchesByKey(
  call: Call,
  { where, columns, order, limit, skip, lock, whenLocked }: SelectRequest,
  size: number,
): AsyncGenerator<readonly Row[], void> {
  const { plan } = call;
  const hasKey = plan.keys.length > 0;
  const listed = await selectRows(call, where, {
    order,
    limit,
    skip,
    lock,
    whenLocked,
    columns: hasKey ? keyColumnsOf(plan) : columns,
  });
  for (let start = 0; start < listed.length; start += size) {
    const batch = listed.slice(start, start + size);
    if (!hasKey) {
      yield batch;
      continue;
    }
    const items = batch.map((row) => ({ key: keyOfRow(plan, row), index: undefined }));
    const rows = await selectRows(
      call,
      allOf([
        keyFilter(
          plan,
          items.map(({ key }) => key),
        ),
        where,
      ]),
      { columns },
    );
    yield rowsByKey(plan, items, rows).filter((row) => row !== undefined);
  }
}
