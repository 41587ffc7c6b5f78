import { platform } from '#platform';
import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { EncryptionError, ForbiddenError, ModelDefinitionError, QueryError, ValidationError } from '../errors/errors';
import { deepEqual } from '../values/deep';
import type { Call } from './call';
import type { Keyed, StoredKey } from './keys';

type Found = readonly (Row | undefined)[];

/** Finds the row of each key. */
type Fetch = (call: Call, items: readonly Keyed[]) => Promise<Found>;

interface Waiter extends Keyed {
  resolve(rows: Found): void;
  reject(error: unknown): void;
}

interface Merge {
  /** The first caller, whose request serves the others. */
  readonly call: Call;
  /** The rows that it may read, where that is not all. */
  readonly scope: Filter | undefined;
  readonly waiters: Waiter[];
  isSent: boolean;
}

/** The errors that one key or one row can cause, if only through a view or a policy of the database. */
const OF_ONE_ROW = [QueryError, ModelDefinitionError, EncryptionError, ValidationError, ForbiddenError];

/** How far back a read looks for one to join. Many contexts in one tick would else cost their number squared. */
const MOST_LOOKED_AT = 64;

/** Those of this tick. */
let merges: Merge[] = [];
let unsentCount = 0;

/** Reads one row, in one request with the others that this tick asks of its table under the same context and transaction. */
export function readMerged(call: Call, key: StoredKey, fetch: Fetch): Promise<Found> {
  const { host, outer } = call;
  host.link.gate.admit(outer.since);
  outer.unit?.assertOpen();
  // The rules go by the context as it is now, not when the request leaves. The call keeps what they come to.
  const scope = call.plan.isScoped ? call.vantage.scope : undefined;
  const merge = mergeFor(call, scope) ?? open(call, scope, fetch);
  // What it includes has to come from where its row does.
  call.origin.trail = merge.call.trail;
  return new Promise((resolve, reject) => void merge.waiters.push({ key, resolve, reject }));
}

function mergeFor(call: Call, scope: Filter | undefined): Merge | undefined {
  for (let i = merges.length - 1; i >= 0 && i >= merges.length - MOST_LOOKED_AT; i--) {
    const merge = merges[i] as Merge;
    // One context can have been given another user in between.
    if (!merge.isSent && isAlike(merge.call, call) && (!scope || deepEqual(merge.scope, scope))) return merge;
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
    first.trail?.source === second.trail?.source
  );
}

function open(call: Call, scope: Filter | undefined, fetch: Fetch): Merge {
  const merge: Merge = { call, scope, waiters: [], isSent: false };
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
  const onRows = (rows: Found): void => waiters.forEach((waiter, position) => waiter.resolve([rows[position]]));
  const onError = (error: unknown): void => {
    // In a transaction one key or row fails them all, as it would have by itself.
    const isWorthSplitting =
      waiters.length > 1 && call.outer.unit?.isSandbox !== false && OF_ONE_ROW.some((kind) => error instanceof kind);
    for (const waiter of waiters) {
      if (isWorthSplitting) serve(call, [waiter], fetch);
      else waiter.reject(error);
    }
  };
  try {
    fetch(call, waiters).then(onRows, onError);
  } catch (error) {
    onError(error);
  }
}
