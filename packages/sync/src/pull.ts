import type { Adapter } from 'decorm';
import { deepEqual, type Plan, sha256Hex } from 'decorm/internal';
import { bucketsOf, keyAsJson, MOST_BUCKETS, type TableRequest, type TableResponse } from 'decorm/internal/http';
import { heldRowIds, hold } from './held-rows';
import { Ledger, type State } from './ledger';
import { isAboutContent, type Remote } from './remote';
import { type Fields, keyOfFields, keyOfRowId, rowIdOf } from './write';

/** The default of a server's `batchSize`. */
const KEYS_AT_ONCE = 1000;

/** A release of the app with other fields has a cursor of its own, and so fetches the values that an earlier one dropped. */
function cursorNameOf({ table, stored }: Plan): string {
  const fields = stored.map(({ name, type }) => `${name} ${type}`).sort();
  return `${table} ${sha256Hex(fields.join()).slice(0, 8)}`;
}

/** Fetches a page of changes at a time, until the device has all that was committed when this began. */
export async function pull(local: Adapter, remote: Remote, plans: readonly Plan[]): Promise<void> {
  const fetchedWhole = new Set<Plan>();
  // Under a rule that depends on the time, or a flow of raw SQL, each fetch of all rows would call for another.
  const hasMore = ({ plan, answer }: Page): boolean =>
    answer.more === true && !(answer.endsFetch && fetchedWhole.size === fetchedWhole.add(plan).size);
  for (let wanted = plans; wanted.length > 0;) {
    const state = await new Ledger(local).state();
    const cursors = new Map(Object.entries(state.cursors));
    const asked = wanted.map((plan): [string, TableRequest] => [
      plan.table ?? '',
      { cursor: cursors.get(cursorNameOf(plan)) ?? null },
    ]);
    const { owner = null, tables } = await remote.pull(state, Object.fromEntries(asked));
    const pages = wanted.map(
      (plan) => new Page(remote, { ...state, owner }, plan, tables[plan.table ?? ''] as TableResponse),
    );
    for (const page of pages) {
      await page.complete(local);
      cursors.set(cursorNameOf(page.plan), page.answer.cursor ?? '');
    }
    const changes = { owner, cursors: Object.fromEntries(cursors) };
    const isNews = pages.some(({ rows }) => rows.size > 0) || !deepEqual({ ...state, ...changes }, state);
    const takeIn = async (ledger: Ledger): Promise<Partial<State>> => {
      for (const { plan, rows } of pages) await hold(ledger, plan, rows);
      return changes;
    };
    if (!isNews || (await Ledger.takeIn(local, state, takeIn))) wanted = pages.filter(hasMore).map(({ plan }) => plan);
  }
}

/** One table's part of an answer. */
class Page {
  readonly rows = new Map<string, Fields | null>();

  constructor(
    readonly remote: Remote,
    readonly state: State,
    readonly plan: Plan,
    readonly answer: TableResponse,
  ) {
    this.#add(answer);
  }

  /**
   * Adds the rows that have gone from the user's sight, or come into it without changing. The server cannot name the
   * former, as it does not know who had them, so the two sides compare their keys.
   */
  async complete(local: Adapter): Promise<void> {
    const { plan, rows } = this;
    const { compare, total } = this.answer;
    if (!compare && total === undefined) return;
    const held = await Ledger.transact(local, (ledger) => heldRowIds(ledger, plan));
    for (const rowId of rows.keys()) held.add(rowId);
    if (!compare && total === held.size) return;

    const bucketCount = Math.min(Math.ceil(Math.sqrt(held.size)) || 1, MOST_BUCKETS);
    const ours = bucketsOf(
      [...held].map((rowId) => JSON.stringify(keyOfRowId(rowId))),
      bucketCount,
    );
    const { buckets = {} } = await this.#ask({ digests: ours.map(({ digest }) => digest) });
    const rowIdsOf = (keys: readonly string[] = []): string[] =>
      keys.map((key) => rowIdOf(plan, JSON.parse(key) as never));
    const theirs = new Set(Object.values(buckets).flatMap(rowIdsOf));
    for (const position of Object.keys(buckets))
      for (const rowId of rowIdsOf(ours[Number(position)]?.keys)) if (!theirs.has(rowId)) rows.set(rowId, null);
    await this.#fetch([...theirs].filter((rowId) => !held.has(rowId)));
  }

  async #fetch(rowIds: readonly string[]): Promise<void> {
    for (let done = 0, size = KEYS_AT_ONCE; done < rowIds.length;) {
      const keys = rowIds.slice(done, done + size).map((rowId) => keyAsJson(this.plan, keyOfRowId(rowId)));
      try {
        this.#add(await this.#ask({ keys }));
        done += keys.length;
      } catch (error) {
        if (!isAboutContent(error) || keys.length === 1) throw error;
        size = keys.length >> 1;
      }
    }
  }

  async #ask(request: TableRequest): Promise<TableResponse> {
    const { table = '' } = this.plan;
    return (await this.remote.pull(this.state, { [table]: request })).tables[table] as TableResponse;
  }

  #add({ rows = [] }: TableResponse): void {
    for (const row of rows) this.rows.set(rowIdOf(this.plan, keyOfFields(this.plan, row)), row as Fields);
  }
}
