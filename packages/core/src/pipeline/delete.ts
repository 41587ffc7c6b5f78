import { concealing, concealsFields } from '../access/conceal';
import { needsJudging, requireDeletable, requireOwnTenant } from '../access/judge';
import { EVERY_STORED_ROW } from '../access/sight';
import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { releaseFiles } from '../attachments/files-of-rows';
import { emitAfterCommit } from '../changes/events';
import { storeValue } from '../model/field-values';
import { hydrateAll } from '../model/hydrate';
import type { FieldPlan } from '../plan/plan';
import { planCascade, type Removal } from '../relations/cascade';
import { dependentsOf, needsPipeline } from '../relations/dependents';
import type { Eventual } from '../values/eventual';
import type { Values } from '../values/kinds';
import { deleteRows, lockKeys } from './adapter-store';
import { inLockedBatches } from './batches';
import type { Call } from './call';
import { runPrefix, runSuffix } from './hooks';
import { blame, type Item, splitAtRepeats } from './items';
import { identityOfKey, identityOfRow, type KeyItem, keyOfRow, loadKey, notFound, parseKeys } from './keys';
import { lockOwnRows } from './method-store';
import { addStamps, stampsOnChange } from './stamps';
import { lockPrevious, storeOf } from './stores';

export function remove(call: Call, keys: readonly unknown[], isPurge = false): Eventual<Values[]> {
  const isOneStatement = !call.bulk && !call.plan.isScoped && deleteIsOneStatement(call);
  const work = async (inner: Call): Promise<Values[]> => {
    const items = await prepare(inner, keys, true, isOneStatement);
    // What the caller may read is asked while the rows, and all that their rules lead to, are still there.
    const rows = concealsFields(inner) ? await lockPrevious(inner, items) : [];
    return concealing(inner, rows, () => removeWithDependents(inner, items, isPurge));
  };
  return isOneStatement ? call.start(work) : call.atomically(work);
}

function deleteIsOneStatement(call: Call): boolean {
  const { host, plan, bulk } = call;
  if (plan.deletedAt || needsJudging(call, 'delete')) return false;
  return !host.runsUserCode('delete', bulk) && !dependentsOf(host).some(needsPipeline);
}

/** Runs the Prefix, asks the access rules, and locks the rows that are then to go. Errors name only listed keys. */
async function prepare(
  call: Call,
  given: readonly unknown[],
  areListed: boolean,
  isOneStatement = false,
): Promise<KeyItem[]> {
  const { host } = call;
  const hasHooks = host.hasHooks('delete');
  const storesItself = host.storesItself('delete');
  const indexAt = (position: number): number | undefined =>
    areListed && position < given.length ? call.indexOf(position) : undefined;
  const positions: Item[] = hasHooks ? given.map((_key, position) => ({ index: indexAt(position) })) : [];
  const itemsOf = (keys: readonly unknown[]): KeyItem[] => {
    const items = parseKeys(call, keys, positions);
    items.forEach(({ index, args, key }, position) => {
      if (index !== indexAt(position)) items[position] = { index: indexAt(position), args, key };
    });
    return items;
  };

  // Handlers would each load their own row; an overridden Prefix may first want to change the keys.
  const keysAreFinal = !host.overrides('deletePrefix') && !host.overrides('deleteAllPrefix');
  const isGuarded = call.plan.isScoped || call.plan.ruled.length > 0;
  const judge = async (chosen: readonly KeyItem[]): Promise<void> => {
    const rows = await lockPrevious(call, chosen);
    // What a purge finds below its row was judged when it was deleted, and its rules may lead to deleted rows.
    const isRemnant = (row: Row): boolean =>
      call.reach.areLeftOver === true ||
      (call.reach.sees === 'all' && (row[call.plan.deletedAt?.column ?? ''] ?? null) !== null);
    await requireDeletable(
      call,
      chosen.filter((_item, i) => !isRemnant(rows[i] as Row)),
      rows.filter((row) => !isRemnant(row)),
    );
    await requireOwnTenant(call, rows.filter(isRemnant));
  };
  if (isGuarded && keysAreFinal) await judge(refuseRepeats(call, itemsOf(given)));
  if (hasHooks && keysAreFinal && !storesItself) await lockPrevious(call, refuseRepeats(call, itemsOf(given)));
  const items = refuseRepeats(call, itemsOf(hasHooks ? await runPrefix(call, positions, given) : given));
  if (items.length === 0) return [];

  if (isGuarded && !keysAreFinal) await judge(items);
  if (storesItself) await lockOwnRows(call, items);
  // Finding a row missing before anything is removed leaves nothing to undo.
  if (storesItself ? !call.bulk : isOneStatement) return items;
  await (isGuarded || !call.previous.isEmpty || !deleteIsOneStatement(call) ? lockPrevious : lockKeys)(call, items);
  return items;
}

/** Like `prepare`, for rows that a filter found and locked. */
function prepareLocked(call: Call, rows: readonly Row[]): Promise<KeyItem[]> {
  const { plan } = call;
  call.previous.add(rows, (row) => identityOfRow(plan, row));
  const keys = rows.map((row) => loadKey(plan, keyOfRow(plan, row)));
  return prepare(call, keys, false);
}

async function removeWithDependents(call: Call, items: readonly KeyItem[], isPurge = false): Promise<Values[]> {
  if (items.length === 0) return [];
  const root = { call, items, isSoft: call.plan.deletedAt !== undefined && !isPurge };
  const hasDependents = dependentsOf(call.host).some((reference) => root.isSoft || needsPipeline(reference));
  const { removals, time } = hasDependents
    ? await planCascade(root, prepareLocked)
    : { removals: [root], time: call.timestamp };
  let results: Values[] = [];
  for (const removal of removals) results = await finish(removal, time);
  return results;
}

/** To the store it is an update. The rows are read again, since handlers may have written to them. */
async function markDeleted(outer: Call, items: readonly KeyItem[], time: Date): Promise<readonly Row[]> {
  const call = outer.as('update').reaching(EVERY_STORED_ROW);
  const field = call.plan.deletedAt as FieldPlan;
  const [rows, stamps] = [await lockPrevious(call, items), stampsOnChange(call)];
  const changes = rows.map((stored, position) => {
    const { index, args } = items[position] as KeyItem;
    return { index, args, stored, set: addStamps({ [field.column]: storeValue(field, time) }, stamps, stored) };
  });
  return storeOf(call).update(call, changes);
}

async function finish({ call, items, original, isSoft }: Removal, time: Date): Promise<Values[]> {
  const removed = isSoft ? await markDeleted(call, items, time) : await storeOf(call).delete(call, items);
  if (!isSoft) releaseFiles(call, removed);
  emitAfterCommit(call, 'delete', original ?? removed);
  const models = hydrateAll(call.plan, original ?? removed);
  return call.host.hasHooks('delete') ? runSuffix(call, items, models) : models;
}

/** The second delete of a row would find nothing. */
function refuseRepeats(call: Call, items: KeyItem[]): KeyItem[] {
  const repeat = splitAtRepeats(items, (item) => identityOfKey(item.key))[1]?.[0];
  if (repeat) throw blame(notFound(call.plan), repeat);
  return items;
}

export function removeWhere(call: Call, where: Filter): Promise<number> {
  if (deleteIsOneStatement(call)) return deleteRows(call, where);
  // Rows that refer to each other have to go in one statement.
  const batchSize = dependentsOf(call.host).some(({ child }) => child === call.plan) ? Infinity : undefined;
  return inLockedBatches(call, where, batchSize, async (batch, rows) => {
    await removeWithDependents(batch, await prepareLocked(batch, rows));
  });
}
