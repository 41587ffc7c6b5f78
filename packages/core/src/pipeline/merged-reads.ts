import { platform } from '#platform';
import type { Row } from '../adapter/adapter';
import { ModelDefinitionError, QueryError } from '../errors/errors';
import { deepEqual } from '../values/deep';
import type { Call } from './call';
import { identityOfKey, identityOfRow, type StoredKey } from './keys';

/** Finds the rows that have any of these keys. */
export type Fetch = (call: Call, keys: readonly StoredKey[]) => Promise<readonly Row[]>;

interface Waiter {
  readonly key: StoredKey;
  resolve(rows: readonly Row[]): void;
  reject(error: unknown): void;
}

interface Merge {
  /** The first caller, whose request serves the others. */
  readonly call: Call;
  readonly waiters: Waiter[];
  isSent: boolean;
}

/** Other keys may be equal to the database and not to JavaScript, as in a column that ignores case. */
const EXACT_TYPES: readonly unknown[] = ['integer', 'bigint', 'uuid'];

/** How far back a read looks for one to join. Many contexts in one tick would else cost their number squared. */
const MOST_LOOKED_AT = 64;

/** Those of this tick. */
let merges: Merge[] = [];
let unsentCount = 0;

/** Reads one row, in one request with the others that this tick asks of its table under the same context and transaction. */
export function readMerged(call: Call, key: StoredKey, fetch: Fetch): Promise<readonly Row[]> {
  const { host, outer } = call;
  host.link.gate.admit(outer.since);
  outer.unit?.assertOpen();
  // The caller is who the context names now, not when the request leaves.
  if (call.plan.isScoped) void call.clearance;
  const merge = mergeFor(call) ?? open(call, fetch);
  // What it includes has to come from where its row does.
  call.origin.trail = merge.call.trail;
  return new Promise((resolve, reject) => void merge.waiters.push({ key, resolve, reject }));
}

function mergeFor(call: Call): Merge | undefined {
  for (let i = merges.length - 1; i >= 0 && i >= merges.length - MOST_LOOKED_AT; i--) {
    const merge = merges[i] as Merge;
    if (!merge.isSent && isAlike(merge.call, call)) return merge;
  }
  return undefined;
}

function isAlike(first: Call, second: Call): boolean {
  const [a, b] = [first.outer, second.outer];
  return (
    first.host === second.host &&
    first.givenContext === second.givenContext &&
    a.link === b.link &&
    a.unit === b.unit &&
    a.signals === b.signals &&
    a.suspended === b.suspended &&
    a.seeding === b.seeding &&
    a.reading === b.reading &&
    first.origin.isWrite === second.origin.isWrite &&
    first.trail?.source === second.trail?.source &&
    // One context can have been given another user in between.
    (!first.plan.isScoped || deepEqual(first.vantage.scope, second.vantage.scope))
  );
}

function open(call: Call, fetch: Fetch): Merge {
  const merge: Merge = { call, waiters: [], isSent: false };
  merges.push(merge);
  unsentCount++;
  const send = (): void => {
    if (merge.isSent) return;
    merge.isSent = true;
    if (--unsentCount === 0) merges = [];
    call.outer.unit?.heldBack.delete(send);
    serve(call, merge.waiters, fetch);
  };
  platform.afterThisTick(send);
  call.outer.unit?.heldBack.add(send);
  return merge;
}

function serve(call: Call, waiters: readonly Waiter[], fetch: Fetch): void {
  const { plan, outer } = call;
  const serveAlone = (waiter: Waiter): void => serve(call, [waiter], fetch);
  const onRows = (rows: readonly Row[]): void => {
    if (waiters.length === 1) return waiters[0]?.resolve(rows);
    const byKey = new Map<unknown, Row>();
    for (const row of rows) byKey.set(identityOfRow(plan, row), row);
    for (const waiter of waiters) {
      const row = byKey.get(identityOfKey(waiter.key));
      if (row) waiter.resolve([row]);
      else if (rows.length === 0 || plan.keys.every(({ type }) => EXACT_TYPES.includes(type))) waiter.resolve([]);
      else serveAlone(waiter);
    }
  };
  const onError = (error: unknown): void => {
    // One key or one row may be to blame. In a transaction that fails them all, as it would have by itself.
    const mayBeOfOne = error instanceof QueryError || error instanceof ModelDefinitionError;
    const isWorthSplitting = mayBeOfOne && waiters.length > 1 && outer.unit?.isSandbox !== false;
    for (const waiter of waiters) {
      if (isWorthSplitting) serveAlone(waiter);
      else waiter.reject(error);
    }
  };
  try {
    const keys = waiters.map(({ key }) => key);
    fetch(call, keys).then(onRows, onError);
  } catch (error) {
    onError(error);
  }
}
