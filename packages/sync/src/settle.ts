import { deepEqual, EVERY_ROW, matching, untilAborted } from 'decorm/internal';
import { errorOfProblem } from 'decorm/internal/http';
import { Edit } from './conflicts';
import { basesOf, hold, type ServerRows } from './held-rows';
import { type Entry, groupBy, Ledger, type State, type Transaction } from './ledger';
import type { Parts } from './parts';
import { keepRejected, type Reason } from './rejected';
import { RowQueue } from './row-queue';
import { OUTBOX } from './tables';
import { type Fields, replay, type Write } from './write';

const LOST: Reason = {
  status: 409,
  code: 'VERSION_CONFLICT',
  detail:
    "A row was changed or deleted elsewhere before this device's edit arrived, so the edit was undone. Make it again if it is still wanted.",
};

/** What is to become of a transaction. */
export type Verdict =
  | { readonly state: 'applied'; readonly versions: readonly (number | null)[] }
  | { readonly state: 'refused' | 'lost'; readonly problem: Reason }
  | { readonly state: 'resolved'; readonly replacements: ReadonlyMap<string, readonly Write[]> };

function editOf({ models }: Parts, entries: Transaction, theirs: Fields | null): Edit | undefined {
  const plan = models.at(entries[0]?.write.table ?? '');
  return (
    plan &&
    new Edit(
      plan,
      entries.map(({ write }) => write),
      theirs,
    )
  );
}

/** A transaction stands or falls whole. */
export async function resolve(parts: Parts, entries: Transaction, rows: ServerRows): Promise<Verdict> {
  const replacements = new Map<string, readonly Write[]>();
  for (const [rowId, own] of groupBy(entries, ({ row_id }) => row_id)) {
    const edit = editOf(parts, own, rows.get(rowId) ?? null);
    if (edit?.isStale === false) continue;
    // The app may be waiting for its user, and closing must not.
    const writes = await untilAborted(edit?.resolve(parts.onConflict).catch(parts.report), parts.closed);
    if (!writes) return { state: 'lost', problem: LOST };
    replacements.set(rowId, writes);
  }
  return { state: 'resolved', replacements };
}

/** Takes what the server has settled out of the outbox, and shows the server's rows in its place. */
export async function settle(
  parts: Parts,
  asked: State,
  sent: readonly Transaction[],
  verdicts: readonly Verdict[],
  rows: ServerRows,
  news: Partial<State>,
): Promise<boolean> {
  const isTakenIn = await Ledger.takeIn(parts.local, asked, async (ledger, state) => {
    const stored = await ledger.entriesByRow(rows.keys());
    const queues = new Map([...stored].map(([rowId, entries]) => [rowId, new RowQueue(entries)]));
    for (const [i, verdict] of verdicts.entries()) {
      const entries = sent[i] as Transaction;
      if ('problem' in verdict) await keepRejected(ledger, entries, verdict.problem);
      for (const [rowId, position] of new Map(entries.map(({ row_id }, j) => [row_id, j]))) {
        const queue = queues.get(rowId);
        const writes = verdict.state === 'resolved' && verdict.replacements.get(rowId);
        if (verdict.state === 'applied') queue?.applyOldest(verdict.versions[position] ?? null);
        else if ('problem' in verdict) queue?.dropOldest();
        else if (queue && writes) queues.set(rowId, replacingOldest(parts, queue, writes, rows.get(rowId) ?? null));
      }
    }
    const waiting = [...queues.values()].flatMap(({ transactions }) => transactions.flat());
    const left = new Map(waiting.map((entry) => [entry.id, entry]));
    const before = [...stored.values()].flat();
    await ledger.remove(
      OUTBOX,
      before.filter(({ id }) => !left.has(id)).map(({ id }) => [id]),
    );
    const changed = before.filter(({ id, write }) => left.has(id) && !deepEqual(left.get(id)?.write, write));
    await ledger.update(
      OUTBOX,
      changed.map(({ id }) => ({ id, write: left.get(id)?.write })),
    );
    for (const [table, own] of groupBy(rows, ([rowId]) => (JSON.parse(rowId) as [string])[0]))
      await hold(ledger, parts.models.at(table), new Map(own));
    // A store that was restored from a backup is behind the server's count.
    return { ...news, last_number: Math.max(state.last_number, news.last_number ?? 0) };
  });
  await parts.onProgress();
  for (const verdict of isTakenIn ? verdicts : [])
    if (verdict.state === 'refused') parts.report(errorOfProblem(verdict.problem));
  return isTakenIn;
}

/** Undoes the oldest transaction without the server's word on its rows. */
export async function refuse(
  parts: Parts,
  asked: State,
  entries: Transaction,
  problem: Reason,
  state: 'refused' | 'lost' = 'refused',
): Promise<boolean> {
  const known = await basesOf(
    new Ledger(parts.local),
    entries.map(({ row_id }) => row_id),
  );
  return settle(parts, asked, [entries], [{ state, problem }], known, {});
}

const ABANDONED: Reason = {
  status: 409,
  code: 'ABANDONED',
  detail: 'The app gave up on sending this write. If an earlier try reached the server, a pull will show it.',
};

/** Says whether there was a transaction to give up. */
export async function abandonOldest(parts: Parts): Promise<boolean> {
  const reader = new Ledger(parts.local);
  const [oldest] = await reader.entries(EVERY_ROW, 1);
  for (const where = matching({ number: oldest?.number ?? 0 }); ;) {
    const state = await reader.state();
    const entries = await reader.entries(where);
    if (entries.length === 0) return false;
    if (await refuse(parts, state, entries, ABANDONED, 'lost')) return true;
  }
}

/** A row's queue once the conflict of its oldest transaction has been resolved into `writes`. */
function replacingOldest(parts: Parts, queue: RowQueue, writes: readonly Write[], theirs: Fields | null): RowQueue {
  const [own = [], ...later] = queue.transactions;
  const replacing = (entries: Transaction, writes: readonly Write[]): Entry[] =>
    writes.map((write, i) => ({ ...(entries[i] as Entry), write }));

  // The later edits that merge as well are spared a request each.
  const left = replacing(own, writes);
  let expected = parts.onConflict ? null : theirs;
  let previous = writes;
  for (const entries of later) {
    const plan = parts.models.at(entries[0]?.write.table ?? '');
    expected = plan && expected ? replay(plan, expected, previous) : null;
    const edit = editOf(parts, entries, expected);
    if (!edit?.mayMerge) expected = null;
    previous = entries.map(({ write }) => (expected ? { ...write, version: writes[0]?.version ?? null } : write));
    left.push(...replacing(entries, previous));
  }
  return new RowQueue(left);
}
