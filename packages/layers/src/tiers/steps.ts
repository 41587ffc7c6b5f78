// A write as the other tiers get it: by its resulting rows, so that generated keys and increments come out alike.
import type { Adapter, RequestScope, Row, TableSchema, WriteResult } from 'decorm';
import { among, type ChangeSet, hubOf, perform, qualifiedName, valuesAt, type WriteExchange } from 'decorm/internal';

export interface RowStep {
  readonly kind: 'insert' | 'put';
  readonly table: TableSchema;
  readonly rows: readonly Row[];
}

export type Step =
  | RowStep
  | {
      readonly kind: 'repeat';
      readonly exchange: WriteExchange;
      readonly count: number;
      readonly removed?: readonly Row[];
    };

export const sizeOf = (step: Step): number => (step.kind === 'repeat' ? step.count : step.rows.length);

export function withRows(exchange: WriteExchange): WriteExchange {
  const needsRows = 'returning' in exchange.request && exchange.request.table.key.length > 0;
  return needsRows ? ({ ...exchange, request: { ...exchange.request, returning: true } } as WriteExchange) : exchange;
}

export function stepOf(exchange: WriteExchange, result: unknown): Step {
  const { table } = exchange.request;
  const isByRow = exchange.method === 'insert' || exchange.method === 'update';
  const rows = isByRow
    ? (result as (Row | undefined)[]).filter((row) => row !== undefined)
    : (result as WriteResult).rows;
  if (exchange.method === 'insert' && !exchange.request.onConflict) return { kind: 'insert', table, rows };
  if (table.key.length === 0)
    return { kind: 'repeat', exchange, count: isByRow ? rows.length : (result as WriteResult).count };
  if (exchange.method !== 'deleteWhere') return { kind: 'put', table, rows };
  const request = { ...exchange.request, where: filterOfKeys(table, rows), returning: false };
  return { kind: 'repeat', exchange: { method: 'deleteWhere', request }, count: rows.length, removed: rows };
}

/** The same steps with each row as it ends up, so that a value which has been mended or removed since is never sent. */
export function withFinalRows(steps: readonly Step[]): Step[] {
  const identify = (table: TableSchema, row: Row): string =>
    JSON.stringify([qualifiedName(table), valuesAt(row, table.key)]);
  const finals = new Map<string, Row | undefined>();
  for (const step of steps) {
    if (step.kind !== 'repeat') for (const row of step.rows) finals.set(identify(step.table, row), row);
    else for (const row of step.removed ?? []) finals.set(identify(step.exchange.request.table, row), undefined);
  }
  return steps.flatMap((step): Step[] => {
    if (step.kind === 'repeat' || step.table.key.length === 0) return [step];
    const rows = step.rows.flatMap((row) => {
      const final = finals.get(identify(step.table, row));
      return final ? [{ ...row, ...final }] : [];
    });
    return rows.length > 0 ? [{ ...step, rows }] : [];
  });
}

export function filterOfKeys({ key }: TableSchema, rows: readonly Row[]): ReturnType<typeof among> {
  return among(
    key,
    rows.map((row) => valuesAt(row, key)),
  );
}

/** A plain insert refuses a row that the tier has from elsewhere, unless an earlier attempt may have stored it. */
export async function apply(adapter: Adapter, step: Step, scope: RequestScope, mayBeStored = false): Promise<void> {
  if (step.kind === 'repeat') return void (await perform(adapter, step.exchange, scope));
  const { table } = step;
  const columns = table.columns.filter(({ dbGenerated }) => dbGenerated === undefined).map(({ name }) => name);
  const pick = (row: Row, names: readonly string[]): Row =>
    Object.fromEntries(names.map((name) => [name, row[name] ?? null]));
  let missing = step.rows;
  if ((step.kind === 'put' || mayBeStored) && table.key.length > 0) {
    const others = columns.filter((name) => !table.key.includes(name));
    const rows = missing.map((row) => ({
      match: pick(row, table.key),
      set: pick(row, others.length > 0 ? others : table.key),
    }));
    const updated = await adapter.update({ table, rows }, scope);
    missing = missing.filter((_row, position) => !updated[position]);
  }
  if (missing.length > 0) await adapter.insert({ table, rows: missing.map((row) => pick(row, columns)) }, scope);
}

/** Does for a tier what a Database does for its adapter: its caches and other processes hear of the changes. */
export async function commitOn({ transactions }: Adapter, transaction: unknown, changes: ChangeSet): Promise<void> {
  const hub = hubOf(transactions);
  if (!changes.isEmpty) await hub.feed?.announce(changes, { transaction });
  try {
    await transactions.commit(transaction);
  } finally {
    await hub.publish(changes);
  }
}

export async function atomicallyOn(
  adapter: Adapter,
  changes: ChangeSet,
  work: (scope: RequestScope) => Promise<void>,
): Promise<void> {
  const transaction = await adapter.transactions.begin({}, {});
  try {
    await work({ transaction });
    await commitOn(adapter, transaction, changes);
  } catch (error) {
    await adapter.transactions.rollback(transaction).catch(() => undefined);
    throw error;
  }
}
