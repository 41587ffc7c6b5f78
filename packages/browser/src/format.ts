// What the two stored formats share. Every later release has to open them: see docs/browser.md before changing one.
import type { Row } from 'decorm';
import { isList, isPlainObject } from 'decorm/internal';
import { damaged } from 'decorm/internal/memory';
import { tooNew } from './errors';

export const VERSION = 1;

export interface TableEntry {
  readonly name: string;
  readonly lastNumber: string;
}

/** The record that every commit replaces. */
export interface Head<T extends TableEntry> {
  readonly format: string;
  readonly version: number;
  /** Tells a database from an earlier one of the same name. */
  readonly id: string;
  /** Counts the commits. */
  readonly revision: number;
  readonly tables: readonly T[];
}

/** It has only to differ from a few others, and React Native has no `crypto`. */
export function newStamp(): string {
  return Math.random().toString(36).slice(2, 10).padEnd(8, '0');
}

export function headAfter<T extends TableEntry>(
  format: string,
  before: Head<T> | undefined,
  tables: readonly T[],
): Head<T> {
  return { format, version: VERSION, id: before?.id ?? newStamp(), revision: (before?.revision ?? 0) + 1, tables };
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function parseStored(place: string, what: string, text: unknown): unknown {
  try {
    if (typeof text === 'string') return JSON.parse(text);
  } catch {
    // The parser's own error would quote the data.
  }
  throw damaged(place, `${what} is ${text === undefined || text === null ? 'missing' : 'not JSON'}`);
}

/** Checks what all heads have. The rest is for the caller to check. */
export function parseHead<H extends Head<TableEntry>>(place: string, format: string, text: unknown): H {
  const head = parseStored(place, 'its head', text);
  if (!isPlainObject(head) || head.format !== format) throw damaged(place, 'its head is of another format');
  if (isCount(head.version) && head.version > VERSION) throw tooNew(place);
  const isEntry = (table: unknown): boolean =>
    isPlainObject(table) &&
    typeof table.name === 'string' &&
    typeof table.lastNumber === 'string' &&
    /^\d+$/.test(table.lastNumber);
  const { version, id, revision, tables } = head;
  if (version === VERSION && typeof id === 'string' && isCount(revision) && isList(tables) && tables.every(isEntry))
    return head as unknown as H;
  throw damaged(place, 'its head is malformed');
}

/** JSON would leave out a value that is undefined, and the row would then pass for damaged. */
export function rowText(row: Row): string {
  if (!(Object.values(row) as unknown[]).includes(undefined)) return JSON.stringify(row);
  return JSON.stringify(Object.fromEntries(Object.entries(row).map(([name, value]) => [name, value ?? null])));
}
