import type { JsonValue, Row } from 'decorm';
import { addToColumn, columnOf, isPlainObject, type Plan, type StoredKey, tableOf, type Values } from 'decorm/internal';
import type { PushedWrite } from 'decorm/internal/http';

/** Stored values by the names of their fields, as the server sends them. */
export type Fields = Readonly<Record<string, JsonValue>>;

/** A write to one row, as the outbox keeps it. */
export interface Write extends PushedWrite {
  readonly version: number | null;
  /** The device's row before it, or null for a create. */
  readonly before: Fields | null;
  /** What it changed in that row, stamps included, or null where it removed the row. */
  readonly changed: Fields | null;
}

/** Names a row among those of all tables. */
export function rowIdOf(plan: Plan, key: StoredKey): string {
  return JSON.stringify([plan.table, ...key]);
}

export function keyOfRowId(rowId: string): StoredKey {
  return (JSON.parse(rowId) as StoredKey).slice(1);
}

export function keyOfFields({ keys }: Plan, fields: Values): StoredKey {
  return keys.map(({ name }) => (fields[name] ?? null) as JsonValue);
}

export function fieldsOfRow({ stored }: Plan, row: Row): Fields {
  return Object.fromEntries(stored.map(({ name, column }) => [name, row[column] ?? null]));
}

/** What the server has not sent is null. */
export function rowOfFields({ stored }: Plan, fields: Fields): Row {
  return Object.fromEntries(stored.map(({ name, column }) => [column, fields[name] ?? null]));
}

export function versionOf({ version }: Plan, fields: Fields | null): number | null {
  return ((version && fields?.[version.name]) as number | undefined) ?? null;
}

export function incrementIn(plan: Plan, { values }: Write, name: string): JsonValue | undefined {
  const value = values?.[name];
  const isIncrement = isPlainObject(value) && plan.fieldsByName.get(name)?.type !== 'json';
  return isIncrement ? (value.$increment as JsonValue | undefined) : undefined;
}

/** The row that a device shows: the server's, with the writes that the server has yet to get. */
export function replay(plan: Plan, base: Fields | null, writes: readonly Write[]): Fields | null {
  return writes.reduce((row: Fields | null, write) => {
    if (write.method === 'create') return write.changed;
    if (!row || !write.changed) return null;
    const next = { ...row, ...write.changed };
    for (const { name, column, guardsWrites } of plan.stored) {
      const amount = guardsWrites ? 1 : incrementIn(plan, write, name);
      if (amount !== undefined)
        next[name] = addToColumn(columnOf(tableOf(plan), column), row[name] ?? null, amount) ?? next[name] ?? null;
    }
    return next;
  }, base);
}
