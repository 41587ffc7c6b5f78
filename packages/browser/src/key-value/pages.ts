// This is a stored format: see docs/browser.md before changing it.
import { isList } from 'decorm/internal';
import { damaged, type TableCommit } from 'decorm/internal/memory';
import { type Head, isCount, parseHead, parseStored, rowText, type TableEntry } from '../format';

export const FORMAT = 'decorm-key-value';
/** It is empty, and there for as long as the database has tables, so that a lost head cannot pass for no database. */
export const MARKER_SLOT = 0;
const IDS_PER_BLOCK = 32;
/** A block with more text is split, since AsyncStorage on Android cannot read back a value of megabytes. */
const MOST_PAGE_LENGTH = 65_536;

/** A value in the store: the number in its key, and the stamp of the commit that wrote it, which the value repeats. */
export type SlotRef = readonly [slot: number, stamp: string, ...rest: number[]];

/** Rows of one block of ids. The mask has a bit for each that still counts, so a delete needs no new page. */
export type PageRef = readonly [slot: number, stamp: string, block: number, mask: number];

export interface PagedTable extends TableEntry {
  readonly schema: SlotRef;
  readonly pages: readonly PageRef[];
}

export interface PagedHead extends Head<PagedTable> {
  /** No commit has used this slot or a later one. */
  readonly nextSlot: number;
  /** The slots that this commit has made useless. They are removed after it. */
  readonly obsolete: readonly number[];
}

export type PageEntry = readonly [id: number, row: unknown];

export function parsePagedHead(place: string, text: string): PagedHead {
  const head = parseHead<PagedHead>(place, FORMAT, text);
  const { nextSlot, obsolete, tables } = head;
  const used = new Set<unknown>([MARKER_SLOT]);
  // A slot that is named twice, or not below `nextSlot`, would be removed or overwritten while it is in use.
  const isFresh = (slot: unknown): boolean => isCount(slot) && slot < nextSlot && used.size < used.add(slot).size;
  const isRef = (ref: unknown, length: number): boolean =>
    isList(ref) &&
    ref.length === length &&
    isFresh(ref[0]) &&
    typeof ref[1] === 'string' &&
    ref.slice(2).every(isCount);
  const isTable = ({ schema, pages }: PagedTable): boolean =>
    isRef(schema, 2) && isList(pages) && pages.every((page) => isRef(page, 4));
  if (isCount(nextSlot) && isList(obsolete) && obsolete.every(isFresh) && tables.every(isTable)) return head;
  throw damaged(place, 'its head is malformed');
}

export function slotText(stamp: string, json: string): string {
  return `[${JSON.stringify(stamp)},${json}]`;
}

export function parseSlot(place: string, [slot, stamp]: SlotRef, text: unknown): unknown {
  const value = parseStored(place, `slot ${slot}`, text);
  if (isList(value) && value.length === 2 && value[0] === stamp) return value[1];
  throw damaged(place, `slot ${slot} is not the one that was stored`);
}

/** The rows that still count, and whether the page has others. */
export function parsePage(place: string, page: PageRef, text: unknown): { rows: PageEntry[]; hasDeleted: boolean } {
  const entries = parseSlot(place, page, text);
  const ids = idsIn(page[2], page[3]);
  if (isList(entries) && entries.every((entry) => isList(entry) && entry.length === 2)) {
    const stored = new Map(entries as PageEntry[]);
    if (ids.every((id) => stored.has(id)))
      return { rows: ids.map((id) => [id, stored.get(id)]), hasDeleted: stored.size > ids.length };
  }
  throw damaged(place, `slot ${page[0]} lacks rows`);
}

export function blockOf(id: number): number {
  return Math.floor(id / IDS_PER_BLOCK);
}

export function idsIn(block: number, mask = -1): number[] {
  const ids: number[] = [];
  for (let bit = 0; bit < IDS_PER_BLOCK; bit++) if (mask & (1 << bit)) ids.push(block * IDS_PER_BLOCK + bit);
  return ids;
}

export function maskOf(ids: readonly number[]): number {
  return ids.reduce((mask, id) => mask + 2 ** (id % IDS_PER_BLOCK), 0);
}

/** The pages that hold a block's rows. */
export function pagesOf(block: number, rows: TableCommit['rows']): { mask: number; json: string }[] {
  const pages: { ids: number[]; texts: string[]; length: number }[] = [];
  for (const id of idsIn(block)) {
    const row = rows.get(id);
    if (!row) continue;
    const text = `[${id},${rowText(row)}]`;
    let page = pages.at(-1);
    if (!page || page.length + text.length > MOST_PAGE_LENGTH) pages.push((page = { ids: [], texts: [], length: 0 }));
    page.ids.push(id);
    page.texts.push(text);
    page.length += text.length;
  }
  return pages.map(({ ids, texts }) => ({ mask: maskOf(ids), json: `[${texts.join()}]` }));
}
