import { DecormError } from 'decorm';
import { deepEqual } from 'decorm/internal';
import { damaged, overtaken, type Store, type TableCommit, type TableUpdate } from 'decorm/internal/memory';
import { inDoubt } from '../errors';
import type { LocalStorageFence } from './fence';
import {
  idsIn,
  MARKER_SLOT,
  type PagedHead,
  type PagedTable,
  type PageEntry,
  type PageRef,
  parsePage,
  parsePagedHead,
  parseSlot,
  slotText,
} from './pages';
import { type CommitPlan, planCommit } from './plan-commit';
import type { KeyValueStorage } from './storage';

/** Spaces after the head, which its counters can grow into when the store is full and rows are being deleted. */
const SPARE_LENGTH = 64;

/** Pages of rows, and a head that names them. A commit writes new pages beside the old, and then replaces the head. */
export class PageStore implements Store {
  readonly place: string;
  readonly #storage: KeyValueStorage;
  readonly #headKey: string;
  readonly #fence: LocalStorageFence | undefined;
  /** The text is null for an empty database. */
  #known: { readonly text: string | null; readonly head: PagedHead | undefined } | undefined;
  /** The head whose obsolete slots are known to be gone. */
  #tidied: PagedHead | undefined;
  /** The slots of pages that still hold deleted rows. */
  readonly #thinned = new Set<number>();

  constructor(storage: KeyValueStorage, headKey: string, fence: LocalStorageFence | undefined) {
    this.place = `the key-value database "${headKey}"`;
    this.#storage = storage;
    this.#headKey = headKey;
    this.#fence = fence;
  }

  async read(): Promise<TableUpdate[] | undefined> {
    await this.#fence?.pass();
    let text = await this.#readHead();
    while (text !== this.#known?.text) {
      const head = text === null ? undefined : parsePagedHead(this.place, text);
      try {
        if (!head && (await this.#readSlot(MARKER_SLOT)) !== null) throw damaged(this.place, 'its head is missing');
        const updates = await Promise.all(head?.tables.map((table) => this.#readTable(table)) ?? []);
        this.#known = { text, head };
        return updates;
      } catch (error) {
        // Readers take no lock, so a writer may have removed the pages meanwhile. Then there is a new head.
        const tried = text;
        if (!(error instanceof DecormError) || (text = await this.#readHead()) === tried) throw error;
      }
    }
    return undefined;
  }

  async write(tables: readonly TableCommit[]): Promise<void> {
    // So there is a head before there is anything else.
    if (!this.#known?.head) await this.#write([]);
    await this.#write(tables);
  }

  forget(): void {
    this.#known = undefined;
  }

  close(): void {
    this.#fence?.close();
  }

  async #write(tables: readonly TableCommit[]): Promise<void> {
    const { text: textBefore = null, head: before } = this.#known ?? {};
    if ((await this.#readHead()) !== textBefore) throw overtaken(this.place);
    if (before?.tables.length === 0) await this.#storage.setItem(this.#keyOf(MARKER_SLOT), '');
    if (before !== this.#tidied) await this.#removeObsolete(before);
    await this.#removeUncommitted(before);
    const plan = planCommit(before, tables);
    const json = JSON.stringify(plan.head);
    const room = plan.values.length > 0 ? Infinity : (textBefore?.length ?? 0);
    const text = json.padEnd(Math.min(json.length + SPARE_LENGTH, room));
    await this.#commit(plan, text, before);
    this.#known = { text, head: plan.head };
    await this.#fence?.raise(plan.head, text);
    for (const slot of plan.thinned) this.#thinned.add(slot);
    // The commit stands, whatever becomes of this. The next one takes up what is left.
    await this.#removeObsolete(plan.head).catch(() => undefined);
    await this.#dropDeletedRows(plan.head).catch(() => undefined);
  }

  async #commit({ values }: CommitPlan, headText: string, before: PagedHead | undefined): Promise<void> {
    try {
      for (const [slot, text] of values) await this.#storage.setItem(this.#keyOf(slot), text);
    } catch (error) {
      await this.#removeUncommitted(before).catch(() => undefined);
      throw error;
    }
    try {
      await this.#storage.setItem(this.#headKey, headText);
    } catch (error) {
      // A store can fail after it has stored the value, and then the new pages are in use.
      const stored = await this.#readHead().catch(() => Promise.reject(inDoubt(this.place, error)));
      if (stored === headText) return;
      await this.#removeUncommitted(before).catch(() => undefined);
      throw error;
    }
  }

  async #readTable({ name, lastNumber, schema, pages }: PagedTable): Promise<TableUpdate> {
    const old = this.#known?.head?.tables.find((table) => table.name === name && deepEqual(table.schema, schema));
    const [had, has] = [new Set(old?.pages.map(String)), new Set(pages.map(String))];
    const gone = (old?.pages ?? [])
      .filter((page) => !has.has(String(page)))
      .flatMap(([, , block, mask]) => idsIn(block, mask).map((id): PageEntry => [id, undefined]));
    const come = await Promise.all(pages.filter((page) => !had.has(String(page))).map((page) => this.#readPage(page)));
    const rows = new Map([...gone, ...come.flat()]);
    if (old) return { name, lastNumber, rows };
    return { name, lastNumber, rows, schema: parseSlot(this.place, schema, await this.#readSlot(schema[0])) };
  }

  async #readPage(page: PageRef): Promise<PageEntry[]> {
    const { rows, hasDeleted } = parsePage(this.place, page, await this.#readSlot(page[0]));
    if (hasDeleted) this.#thinned.add(page[0]);
    return rows;
  }

  async #removeObsolete(head: PagedHead | undefined): Promise<void> {
    for (const slot of head?.obsolete ?? []) await this.#storage.removeItem(this.#keyOf(slot));
    this.#tidied = head;
  }

  /** What a failed or interrupted commit has left. From the last slot down, so that no gap can hide the rest. */
  async #removeUncommitted(head: PagedHead | undefined): Promise<void> {
    const first = head?.nextSlot ?? MARKER_SLOT + 1;
    let end = first;
    while ((await this.#readSlot(end)) !== null) end++;
    while (end > first) await this.#storage.removeItem(this.#keyOf(--end));
  }

  /** This is the one change made in place. The page means the same before and after, and needs no more room. */
  async #dropDeletedRows({ tables }: PagedHead): Promise<void> {
    if (this.#thinned.size === 0) return;
    for (const page of tables.flatMap(({ pages }) => pages).filter(([slot]) => this.#thinned.has(slot))) {
      const [slot, stamp] = page;
      const { rows, hasDeleted } = parsePage(this.place, page, await this.#readSlot(slot));
      if (hasDeleted) await this.#storage.setItem(this.#keyOf(slot), slotText(stamp, JSON.stringify(rows)));
    }
    this.#thinned.clear();
  }

  async #readHead(): Promise<string | null> {
    return (await this.#storage.getItem(this.#headKey)) ?? null;
  }

  async #readSlot(slot: number): Promise<string | null> {
    return (await this.#storage.getItem(this.#keyOf(slot))) ?? null;
  }

  #keyOf(slot: number): string {
    return `${this.#headKey}:${slot}`;
  }
}
