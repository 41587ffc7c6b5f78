// This is a stored format: see docs/browser.md before changing it.
import { isList } from 'decorm/internal';
import { damaged, overtaken, type Store, type TableCommit, type TableUpdate } from 'decorm/internal/memory';
import { type Head, headAfter, isCount, parseHead, parseStored, rowText, type TableEntry } from '../format';
import { type IdbTransaction, webApi } from '../web-apis';
import { IdbConnection, resultOf } from './connection';

const FORMAT = 'decorm-indexeddb';
const HEAD_KEY = 'head';
/** A tab that is further behind than that loads everything. */
const LOGGED_COMMITS = 256;
/** Past that, it is quicker to load a table than to fetch its rows one by one. */
const MOST_LOGGED_IDS = 1000;

interface CountedTable extends TableEntry {
  readonly rowCount: number;
}

/** The rows that one commit has touched, by table. Null stands for all of them, and the schema. */
type LogEntry = readonly (readonly [table: string, ids: readonly number[] | null])[];

/** A record for each row, and a log of the last commits from which the other tabs learn which rows to fetch. */
export class RowStore implements Store {
  readonly place: string;
  readonly #connection: IdbConnection;
  /** The text is undefined for an empty database. */
  #known: { readonly text: unknown; readonly head: Head<CountedTable> | undefined } | undefined;

  constructor(databaseName: string) {
    this.place = `the IndexedDB database "${databaseName}"`;
    this.#connection = new IdbConnection(databaseName, ['head', 'schemas', 'rows', 'log'], this.place);
  }

  read(): Promise<TableUpdate[] | undefined> {
    return this.#connection.read(async (transaction) => {
      const text = await resultOf(transaction.objectStore('head').get(HEAD_KEY));
      if (text === undefined) return this.#readEmpty(transaction);
      if (text === this.#known?.text) return undefined;
      const head = parseHead<Head<CountedTable>>(this.place, FORMAT, text);
      const touched = await this.#touchedUpTo(head, transaction);
      const updates = await Promise.all(
        head.tables.map((table) => {
          const ids = touched ? touched.get(table.name) : null;
          return ids === null ? this.#readTable(table, transaction) : this.#readRows(table, ids ?? [], transaction);
        }),
      );
      this.#known = { text, head };
      return updates;
    });
  }

  async write(tables: readonly TableCommit[]): Promise<void> {
    const entries = tables.map(({ name, lastNumber, rows }) => ({ name, lastNumber, rowCount: rows.size }));
    const head = headAfter(FORMAT, this.#known?.head, entries);
    const text = JSON.stringify(head);
    const changed = tables.filter(({ schema, changedIds }) => schema || changedIds.length > 0);
    const logEntry: LogEntry = changed.map(({ name, schema, changedIds }) => [
      name,
      schema || changedIds.length > MOST_LOGGED_IDS ? null : changedIds,
    ]);
    await this.#connection.write('strict', async (transaction) => {
      const [heads, log] = [transaction.objectStore('head'), transaction.objectStore('log')];
      if ((await resultOf(heads.get(HEAD_KEY))) !== this.#known?.text) throw overtaken(this.place);
      for (const table of changed) writeTable(table, transaction);
      log.put(JSON.stringify(logEntry), head.revision);
      log.delete(head.revision - LOGGED_COMMITS);
      heads.put(text, HEAD_KEY);
    });
    this.#known = { text, head };
  }

  forget(): void {
    this.#known = undefined;
  }

  close(): void {
    this.#connection.close();
  }

  async #readEmpty(transaction: IdbTransaction): Promise<[] | undefined> {
    const counts = await Promise.all(
      ['schemas', 'rows'].map((name) => resultOf(transaction.objectStore(name).count())),
    );
    if (counts.some((count) => count > 0)) throw damaged(this.place, 'its head is missing');
    const wasEmpty = this.#known !== undefined && this.#known.head === undefined;
    this.#known = { text: undefined, head: undefined };
    return wasEmpty ? undefined : [];
  }

  /** What the commits since the known one have touched, or undefined if the log cannot tell. */
  async #touchedUpTo(
    { id, revision }: Head<CountedTable>,
    transaction: IdbTransaction,
  ): Promise<Map<string, Set<number> | null> | undefined> {
    const known = this.#known?.head;
    if (known?.id !== id || known.revision >= revision) return undefined;
    const texts = await resultOf(transaction.objectStore('log').getAll(between(known.revision + 1, revision)));
    const entries = texts.map(parseLogEntry).filter((entry) => entry !== undefined);
    if (entries.length !== revision - known.revision) return undefined;
    const touched = new Map<string, Set<number> | null>();
    for (const [table, ids] of entries.flat()) {
      const all = touched.has(table) ? touched.get(table) : new Set<number>();
      for (const one of ids ?? []) all?.add(one);
      touched.set(table, ids && all && all.size <= MOST_LOGGED_IDS ? all : null);
    }
    return touched;
  }

  async #readTable({ name, lastNumber, rowCount }: CountedTable, transaction: IdbTransaction): Promise<TableUpdate> {
    const store = transaction.objectStore('rows');
    const [schema, keys, texts] = await Promise.all([
      resultOf(transaction.objectStore('schemas').get(name)),
      resultOf(store.getAllKeys(rowsOf(name))),
      resultOf(store.getAll(rowsOf(name))),
    ]);
    const ids = keys.map((key) => (key as unknown[])[1]).filter(isCount);
    if (keys.length !== rowCount || ids.length !== rowCount)
      throw damaged(this.place, `the table "${name}" does not have as many rows as were stored`);
    const rows = ids.map((id, i) => [id, parseStored(this.place, `a row of "${name}"`, texts[i])] as const);
    return { name, lastNumber, schema: parseStored(this.place, `the schema of "${name}"`, schema), rows };
  }

  async #readRows(
    { name, lastNumber }: CountedTable,
    ids: Iterable<number>,
    transaction: IdbTransaction,
  ): Promise<TableUpdate> {
    const rows = Array.from(ids, async (id) => {
      const text = await resultOf(transaction.objectStore('rows').get([name, id]));
      return [id, text === undefined ? undefined : parseStored(this.place, `a row of "${name}"`, text)] as const;
    });
    return { name, lastNumber, rows: await Promise.all(rows) };
  }
}

function writeTable({ name, schema, rows, changedIds }: TableCommit, transaction: IdbTransaction): void {
  const store = transaction.objectStore('rows');
  if (schema) transaction.objectStore('schemas').put(JSON.stringify(schema), name);
  if (schema || rows.size === 0) store.delete(rowsOf(name));
  if (rows.size === 0) return;
  for (const id of changedIds) {
    const row = rows.get(id);
    if (row) store.put(rowText(row), [name, id]);
    else store.delete([name, id]);
  }
}

/** The log is only a shortcut, so a bad entry is as good as none. */
function parseLogEntry(text: unknown): LogEntry | undefined {
  const isPart = (part: unknown): boolean =>
    isList(part) && typeof part[0] === 'string' && (part[1] === null || (isList(part[1]) && part[1].every(isCount)));
  try {
    const entry: unknown = JSON.parse(text as string);
    return isList(entry) && entry.every(isPart) ? (entry as LogEntry) : undefined;
  } catch {
    return undefined;
  }
}

function between(lower: unknown, upper: unknown): unknown {
  return webApi('IDBKeyRange')?.bound(lower, upper);
}

function rowsOf(table: string): unknown {
  return between([table, 0], [table, Infinity]);
}
