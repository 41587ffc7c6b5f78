import { comparison } from 'decorm/internal';
import type { PushedTransaction, PushResponse } from 'decorm/internal/http';
import { basesOf, type ServerRows } from './held-rows';
import { type Entry, groupBy, Ledger, type Transaction } from './ledger';
import type { Models } from './models';
import type { Parts } from './parts';
import { MOST_WRITES } from './recorder';
import { isAboutContent } from './remote';
import { resolve, settle, type Verdict } from './settle';
import type { Fields } from './write';

const MOST_TRANSACTIONS = 100;

/** After this many conflicts running, the rest waits for the next round, so that the device still gets to pull. */
const MOST_ATTEMPTS = 10;

/** Sends, in order, the transactions that were in the outbox when this began. */
export async function push(parts: Parts): Promise<void> {
  const { local, remote, models } = parts;
  const reader = new Ledger(local);
  const waiting = comparison('lte', 'number', (await reader.state()).last_number);
  let [most, attempts, lastHead] = [MOST_TRANSACTIONS, 0, 0];
  for (;;) {
    const state = await reader.state();
    const batch = wholeTransactions(await reader.entries(waiting, MOST_WRITES + 1)).slice(0, most);
    const head = batch[0]?.[0]?.number;
    [attempts, lastHead] = [head === lastHead ? attempts + 1 : 0, head ?? 0];
    if (head === undefined || attempts > MOST_ATTEMPTS) return;
    const sent = batch.map((entries) => parentsFirst(models, entries));
    let answer: PushResponse;
    try {
      answer = await remote.push(state, sent.map(asPushed));
    } catch (error) {
      if (!isAboutContent(error)) throw error;
      [most, lastHead] = [sent.length >> 1, 0];
      if (most > 0) continue;
      const known = await basesOf(
        reader,
        sent.flat().map(({ row_id }) => row_id),
      );
      const problem = { status: error.status, code: error.code, detail: error.message };
      await settle(parts, state, batch, [{ state: 'refused', problem }], known, {});
      most = MOST_TRANSACTIONS;
      continue;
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
      const entries = sent[i] as Transaction;
      // Its versions have yet to be brought up to those that the earlier ones have made.
      if (outcome.state === 'conflict' && i > 0) break;
      verdicts.push(outcome.state === 'conflict' ? await resolve(parts, entries, rows) : outcome);
    }
    await settle(parts, state, sent, verdicts, rows, { owner, last_number: settled });
  }
}

/** Within the server's limit of writes. */
function wholeTransactions(entries: readonly Entry[]): Transaction[] {
  const transactions = [...groupBy(entries, ({ number }) => number).values()];
  return entries.length > MOST_WRITES ? transactions.slice(0, -1) : transactions;
}

function asPushed(entries: Transaction): PushedTransaction {
  const { number, transaction_id: id } = entries[0] as Entry;
  const writes = entries.map(({ write: { table, method, key, values, version } }) => ({
    table,
    method,
    key,
    values,
    version,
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
