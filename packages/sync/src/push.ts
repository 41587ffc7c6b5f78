import type { DecormError } from 'decorm';
import { comparison } from 'decorm/internal';
import type { PushedTransaction, PushResponse } from 'decorm/internal/http';
import type { ServerRows } from './held-rows';
import { type Entry, groupBy, Ledger, type State, type Transaction } from './ledger';
import type { Models } from './models';
import type { Parts } from './parts';
import { MOST_WRITES } from './recorder';
import { isAboutContent, isAboutTable } from './remote';
import { refuse, resolve, settle, type Verdict } from './settle';
import type { Fields } from './write';

const MOST_TRANSACTIONS = 100;

/** After this many conflicts running, the rest waits for the next round, so that the device still gets to pull. */
const MOST_ATTEMPTS = 10;

/** What became of one request. */
type Progress = 'settled' | 'conflict' | 'too much';

/** Sends, in order, the transactions that were in the outbox when this began. */
export async function push(parts: Parts): Promise<void> {
  const reader = new Ledger(parts.local);
  const first = await reader.state();
  if (first.pending > 0 && first.owner === null) await learnOwner(parts, first);
  const waiting = comparison('lte', 'number', first.last_number);
  let [ceiling, most, attempts, lastHead] = [MOST_TRANSACTIONS, MOST_TRANSACTIONS, 0, 0];
  for (;;) {
    const state = await reader.state();
    const batch = wholeTransactions(await reader.entries(waiting, MOST_WRITES + 1)).slice(0, most);
    const head = batch[0]?.[0]?.number;
    [attempts, lastHead] = [head === lastHead ? attempts + 1 : 0, head ?? 0];
    if (head === undefined || attempts > MOST_ATTEMPTS) return;
    const progress = await send(parts, state, batch);
    if (progress === 'too much') [ceiling, lastHead] = [batch.length >> 1, 0];
    // All that comes after a conflict is sent again, and one conflict is seldom alone.
    most = progress === 'conflict' ? 1 : Math.min(most * 2, ceiling);
  }
}

/** Before the first write goes out, so that a lost answer cannot leave the rest to whoever signs in next. */
async function learnOwner({ local, remote }: Parts, state: State): Promise<void> {
  const { owner } = await remote.push(state, []);
  if (owner !== undefined) await Ledger.takeIn(local, state, () => Promise.resolve({ owner }));
}

async function send(parts: Parts, state: State, batch: readonly Transaction[]): Promise<Progress> {
  const { remote, models } = parts;
  const sent = batch.map((entries) => parentsFirst(models, entries));
  let answer: PushResponse;
  try {
    answer = await remote.push(
      state,
      sent.map((entries) => asPushed(models, entries)),
    );
  } catch (error) {
    const hasStray = sent.flat().some(({ write }) => !models.at(write.table));
    if (!isAboutContent(error) && !(hasStray && isAboutTable(error))) throw error;
    if (sent.length > 1) return 'too much';
    // If the server fails without the transaction too, that is not at fault.
    await remote.push(state, []);
    await refuse(parts, state, batch[0] as Transaction, {
      status: error.status,
      code: error.code,
      detail: error.message,
    });
    return 'settled';
  }
  const { outcomes, owner = null, settled } = answer;
  const rows: ServerRows = new Map(
    outcomes.flatMap(
      (outcome, i) =>
        sent[i]?.map(({ row_id }, j) => [row_id, (outcome.rows[j] ?? null) as Fields | null] as const) ?? [],
    ),
  );
  const verdicts: Verdict[] = [];
  for (const [i, outcome] of outcomes.entries()) {
    // Its versions have yet to be brought up to those that the earlier ones have made.
    if (outcome.state === 'conflict' && i > 0) break;
    verdicts.push(outcome.state === 'conflict' ? await resolve(parts, sent[i] as Transaction, rows) : outcome);
  }
  try {
    await settle(parts, state, sent, verdicts, rows, { owner, last_number: settled });
  } catch (error) {
    // A store that is nearly full may have room to take in fewer, which makes room for more.
    if ((error as DecormError).code === 'STORAGE_FULL' && sent.length > 1) return 'too much';
    throw error;
  }
  return outcomes.at(-1)?.state === 'conflict' ? 'conflict' : 'settled';
}

/** Within the server's limit of writes. */
function wholeTransactions(entries: readonly Entry[]): Transaction[] {
  const transactions = [...groupBy(entries, ({ number }) => number).values()];
  return entries.length > MOST_WRITES ? transactions.slice(0, -1) : transactions;
}

function asPushed(models: Models, entries: Transaction): PushedTransaction {
  const { number, transaction_id: id } = entries[0] as Entry;
  const writes = entries.map(({ write: { table, method, key, values, version } }) => ({
    table,
    method,
    key,
    values,
    // The server's model may have got one since this release of the app.
    version: models.at(table)?.version ? version : undefined,
  }));
  return { number, id, writes };
}

/**
 * A soft delete marks the rows below its own first. Sent in that order, each would get its own time on the server, and a
 * restore there would leave them deleted. So the parent goes first, and takes them along.
 */
function parentsFirst(models: Models, entries: Transaction): Transaction {
  const timeOf = ({ write }: Entry): unknown =>
    write.method === 'delete' ? write.changed?.[models.at(write.table)?.deletedAt?.name ?? ''] : undefined;
  const runs: Entry[][] = [];
  for (const entry of entries) {
    const [run, time] = [runs.at(-1), timeOf(entry)];
    if (run && time !== undefined && time === timeOf(run[0] as Entry)) run.push(entry);
    else runs.push([entry]);
  }
  return runs.flatMap((run) => {
    if (run.length === 1) return run;
    const carried = new Set(
      [...new Set(run.map(({ write }) => write.table))].flatMap((table) => models.cascadesFrom(table)),
    );
    const isCarried = ({ write }: Entry): boolean => carried.has(write.table);
    return [...run.filter((entry) => !isCarried(entry)), ...run.filter(isCarried).reverse()];
  });
}
