import type { Cursor, Row, SelectRequest } from '../adapter/adapter';
import { currentFrame } from '../context/frame';
import { selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { keyColumnsOf, keyFilter, keyOfRow, rowsByKey } from '../pipeline/keys';
import { lockingIn } from '../pipeline/row-locks';
import { compileRowChoice, compileShape, countOf, optionsOf } from '../query/compile-query';
import { allOf } from '../query/filters';
import { columnsFor } from '../relations/columns-needed';
import { loadRows } from '../relations/load-rows';
import { onAbort } from '../transactions/signals';
import type { UnitOfWork } from '../transactions/unit-of-work';
import type { Values } from '../values/kinds';
import { FIND_OPTIONS } from './find';

const DEFAULT_BATCH_SIZE = 1000;

/** PostgreSQL's FETCH takes a 32-bit count. */
const LARGEST_BATCH = 2 ** 31 - 1;

export async function* stream(outer: Call, query: unknown): AsyncGenerator<Values, void, undefined> {
  // One that was made outside any transaction joins the one that starts to read it.
  const call = (outer.outer.unit ? outer : outer.as('read', { ...outer.outer, unit: currentFrame().unit })).under(
    query,
  );
  const { plan, vantage, table } = call;
  const options = optionsOf(plan, 'stream', query, [...FIND_OPTIONS, 'batchSize']);
  const { batchSize = DEFAULT_BATCH_SIZE } = options;
  const size = Math.min(countOf('batchSize', batchSize, 1), LARGEST_BATCH);
  const shape = compileShape(vantage, options);
  const request = Object.freeze({
    table,
    ...compileRowChoice(vantage, options),
    ...lockingIn(call, shape),
    columns: columnsFor(call, shape, plan.keys),
  });
  const restricted = Object.freeze({ ...request, where: call.within(request.where) });
  const opener = whereRead(call);
  let home: UnitOfWork | undefined;
  const cursor = await opener.send(request.lock ? 'lock' : 'read', async (adapter, scope) => {
    if (scope.transaction !== undefined) home = opener.outer.unit;
    return adapter.openCursor?.(restricted, scope);
  });
  // A cursor gives the rows as they were when it was opened.
  const loading = { askedAt: cursor && call.origin.askedAt };
  for await (const rows of cursor ? batchesOf(call, cursor, size, home) : batchesByKey(call, request, size)) {
    for (const model of await loadRows(whereRead(call), rows, shape, loading)) {
      for (const signal of call.outer.signals ?? []) signal.throwIfAborted();
      yield model;
    }
  }
}

/** A nested transaction that reads the stream holds the connection, so the stream has to go through it. */
function whereRead(call: Call): Call {
  const [{ unit }, own] = [currentFrame(), call.outer.unit];
  return own && unit !== own && unit?.isWithin(own) ? call.as('read', { ...call.outer, unit }) : call;
}

/** The cursor goes with a rollback of its `home`, after which closing it would fail the transaction around that. */
async function* batchesOf(
  call: Call,
  cursor: Cursor,
  size: number,
  home?: UnitOfWork,
): AsyncGenerator<readonly Row[], void> {
  let closing: Promise<void> | undefined;
  let isFetching = false;
  // This fails only where the transaction or the Database has ended, and the cursor with it.
  const close = (): Promise<void> =>
    (closing ??= whereRead(call.as('read', { ...call.outer, signals: undefined }))
      .send('read', async (_adapter, scope) => (home?.isAborted ? undefined : cursor.close(scope)))
      .catch(() => undefined));
  // Whoever aborts may never ask for another row.
  const stops = (call.outer.signals ?? []).map((signal) => onAbort(signal, () => isFetching || void close()));
  try {
    for (let count = size; count === size;) {
      isFetching = true;
      const rows = await whereRead(call).send('read', (_adapter, scope) => cursor.next(size, scope));
      isFetching = false;
      count = rows.length;
      yield rows;
    }
  } finally {
    for (const stop of stops) stop();
    await close();
  }
}

/** Holding the keys means that a row which the loop moves or adds cannot come up again, as it would with pages. */
async function* batchesByKey(call: Call, request: SelectRequest, size: number): AsyncGenerator<readonly Row[], void> {
  const { plan } = call;
  const { where, columns } = request;
  const hasKey = plan.keys.length > 0;
  const listed = await selectRows(whereRead(call), where, {
    ...request,
    columns: hasKey ? keyColumnsOf(plan) : columns,
  });
  for (let start = 0; start < listed.length; start += size) {
    const batch = listed.slice(start, start + size);
    if (!hasKey) {
      yield batch;
      continue;
    }
    const keys = batch.map((row) => keyOfRow(plan, row));
    const rows = await selectRows(whereRead(call), allOf([keyFilter(plan, keys), where]), { columns });
    const items = keys.map((key) => ({ key, index: undefined }));
    yield rowsByKey(plan, items, rows).filter((row) => row !== undefined);
  }
}
