import {
  ConnectionError,
  type FilterRequest,
  MigrationError,
  type RequestScope,
  type Row,
  type SelectRequest,
} from 'decorm';
import {
  allOf,
  columnOf,
  identitiesOf,
  keysPinnedBy,
  perform,
  type ReadExchange,
  tupleIdentity,
  valuesAt,
  walkRequest,
} from 'decorm/internal';
import { isUnreachable } from '../layer';
import type { Level } from './level';
import { filterOfKeys } from './steps';

type Failure = { error: unknown } | undefined;

/** Whether a write that the tier has yet to get could change its answer. With `keys`, only those rows are asked for. */
function isBehind(
  { backlog: { changes, size }, isOutOfStep }: Level,
  request: FilterRequest,
  keys?: readonly Row[],
): boolean {
  if (isOutOfStep || size === 0) return isOutOfStep;
  const { table } = request;
  let isJoinBehind = false;
  walkRequest(request, {
    join: (join) => (isJoinBehind ||= join.table.isView === true || changes.tables.has(join.table.name)),
  });
  if (isJoinBehind || table.isView || !changes.tables.has(table.name)) return isJoinBehind || table.isView === true;
  const [changed, wanted] = [changes.tables.get(table.name), keys && identitiesOf(table, keys)];
  return !changed || !wanted || wanted.some((identity) => changed.has(identity));
}

/** Asks tier after tier until `ask` says that it is done. One that cannot be reached, or lacks the table, is passed over. */
async function fallThrough(
  levels: readonly Level[],
  { signal }: RequestScope,
  ask: (level: Level) => Promise<boolean>,
): Promise<{ isDone: boolean; failure?: Failure }> {
  let failure: Failure;
  for (const level of levels) {
    try {
      if (await ask(level)) return { isDone: true };
    } catch (error) {
      if (signal?.aborted || !(isUnreachable(error) || error instanceof MigrationError)) throw error;
      if (!failure || isUnreachable(error)) failure = { error };
    }
  }
  return { isDone: false, failure };
}

/** `levels` are in the order of reading. */
export async function read(levels: readonly Level[], exchange: ReadExchange, scope: RequestScope): Promise<unknown> {
  const { request } = exchange;
  const keys = keysPinnedBy(request.table, request.where);
  if (
    keys &&
    exchange.method === 'select' &&
    exchange.request.order.length === 0 &&
    !exchange.request.perGroup &&
    !exchange.request.skip
  )
    return readByKeys(levels, exchange.request, keys, scope);
  let result: unknown;
  let isAnyBehind = false;
  const { isDone, failure } = await fallThrough(levels, scope, async (level) => {
    const isCurrent = !isBehind(level, request, keys);
    isAnyBehind ||= !isCurrent;
    if (!isCurrent) return false;
    level.noteIn(scope);
    result = await perform(level.adapter, exchange, scope);
    return true;
  });
  if (isDone) return result;
  throw whyUnanswered(request, failure, isAnyBehind);
}

/** Views are not synced, so that one tier lacks one is no matter if another has only to catch up. */
function whyUnanswered(request: FilterRequest, failure: Failure, isAnyBehind: boolean): unknown {
  const { table } = request;
  let readsView = table.isView;
  walkRequest(request, { join: (join) => (readsView ||= join.table.isView) });
  if (failure && (isUnreachable(failure.error) || !(isAnyBehind && readsView))) return failure.error;
  return new ConnectionError(`No tier has all the writes to ${table.model} yet. Call flush(), and try again.`);
}

/** Each row comes from the first tier that has its key, even if the rest of the filter then leaves it out. */
async function readByKeys(
  levels: readonly Level[],
  request: SelectRequest,
  keys: readonly Row[],
  scope: RequestScope,
): Promise<Row[]> {
  const { table, limit = Infinity } = request;
  const columns = table.key.map((name) => columnOf(table, name));
  const identify = (row: Row): unknown => tupleIdentity(columns, valuesAt(row, table.key));
  const open = new Map(keys.map((key) => [identify(key), key]));
  let found: Row[] = [];
  let hasAnswer = open.size === 0;
  let isKnownAbsent = false;
  let isAnyBehind = false;
  const { isDone, failure } = await fallThrough(levels, scope, async (level) => {
    const asked = [...open.values()].filter((key) => !isBehind(level, request, [key]));
    isAnyBehind ||= asked.length < open.size;
    if (asked.length === 0) return open.size === 0;
    const among = filterOfKeys(table, asked);
    level.noteIn(scope);
    const rows = await level.adapter.select({ ...request, where: allOf([request.where, among]) }, scope);
    const keysOnly = { table, where: among, columns: table.key, order: [] };
    const present = rows.length === asked.length ? asked : await level.adapter.select(keysOnly, scope);
    [found, hasAnswer] = [found.concat(rows), true];
    isKnownAbsent ||= level.write === 'always' && asked.length === open.size;
    for (const key of present) open.delete(identify(key));
    return found.length >= limit || open.size === 0;
  });
  if (!hasAnswer) throw whyUnanswered(request, failure, isAnyBehind);
  // A tier that could not be reached may have the rows that are missing, unless one that gets every write lacks them too.
  if (!isDone && failure && isUnreachable(failure.error) && !isKnownAbsent) throw failure.error;
  return found.slice(0, limit);
}
