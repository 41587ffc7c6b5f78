import type { Row } from 'decorm';
import { among, deepEqual, EVERY_ROW, keyOfRow, matching, type Plan, type StoredKey, tableOf } from 'decorm/internal';
import { type Ledger, ofRows } from './ledger';
import { BASES, localTableOf } from './tables';
import { type Fields, fieldsOfRow, keyOfRowId, replay, rowIdOf, rowOfFields } from './write';

/** The server's rows by their id, with null for one that it does not have or show. */
export type ServerRows = ReadonlyMap<string, Fields | null>;

/** Makes the device's rows those of the server, with what is still in the outbox on top. */
export async function hold(ledger: Ledger, plan: Plan | undefined, rows: ServerRows): Promise<void> {
  const rowIds = [...rows.keys()];
  const pending = await ledger.entriesByRow(rowIds);
  await ledger.remove(
    BASES,
    rowIds.filter((rowId) => !pending.has(rowId)).map((rowId) => [rowId]),
  );
  await ledger.update(
    BASES,
    [...pending.keys()].map((row_id) => ({ row_id, base: rows.get(row_id) ?? null })),
  );
  if (!plan) return;

  const table = localTableOf(tableOf(plan));
  const found = await ledger.select(table, among(table.key, rowIds.map(keyOfRowId)));
  const shown = new Map(found.map((row) => [rowIdOf(plan, keyOfRow(plan, row)), fieldsOfRow(plan, row)]));
  const [added, changed, gone]: [Row[], Row[], StoredKey[]] = [[], [], []];
  for (const [rowId, base] of rows) {
    const fields = replay(plan, base, pending.get(rowId)?.map(({ write }) => write) ?? []);
    const [row, old] = [fields && rowOfFields(plan, fields), shown.get(rowId)];
    if (row && !old) added.push(row);
    else if (row && !deepEqual(fieldsOfRow(plan, row), old)) changed.push(row);
    else if (!row && old) gone.push(keyOfRowId(rowId));
  }
  await ledger.remove(table, gone);
  await ledger.update(table, changed);
  await ledger.insert(table, added);
}

/** The ids of the rows that the server had, as far as the device has heard. */
export async function heldRowIds(ledger: Ledger, plan: Plan): Promise<Set<string>> {
  const table = localTableOf(tableOf(plan));
  const rows = await ledger.select(table, EVERY_ROW, { columns: table.key });
  const rowIds = new Set(rows.map((row) => rowIdOf(plan, keyOfRow(plan, row))));
  for (const { row_id, base } of await ledger.select(BASES, matching({ table_name: table.name }))) {
    if (base === null) rowIds.delete(row_id as string);
    else rowIds.add(row_id as string);
  }
  return rowIds;
}

/** What is known of the server's rows, for those that have writes in the outbox. */
export async function basesOf(ledger: Ledger, rowIds: readonly string[]): Promise<ServerRows> {
  const rows = await ledger.select(BASES, ofRows(rowIds));
  return new Map(rows.map(({ row_id, base }) => [row_id as string, base as Fields | null]));
}
