import { type Adapter, type DecormError, QueryError } from 'decorm';
import { EVERY_ROW, loadKey, type Loose } from 'decorm/internal';
import { errorOfProblem, modelOfJson, type Problem } from 'decorm/internal/http';
import { type Entry, IN_ORDER, Ledger } from './ledger';
import type { Models } from './models';
import { REJECTED } from './tables';
import { keyOfFields, type Write } from './write';

/** A write that was undone on this device, because the server refused its transaction or that lost a conflict. */
export interface RejectedWrite<M = Loose> {
  /** What `dismiss` takes. */
  readonly id: string;
  /** The model's name. */
  readonly model: string;
  readonly key: unknown;
  readonly operation: 'create' | 'update' | 'delete' | 'restore' | 'purge';
  /** The row as the write left it, or for a delete as it was. */
  readonly row: M;
  /** The fields that the write gave a value. */
  readonly fields: readonly string[];
  /** The server's refusal, or for a lost conflict a `VersionConflictError`. */
  readonly error: DecormError;
  readonly rejectedAt: Date;
}

export type Reason = Partial<Problem> & Pick<Problem, 'status' | 'detail'>;

export function keepRejected(ledger: Ledger, entries: readonly Entry[], problem: Reason): Promise<void> {
  const rejected_at = new Date().toISOString();
  return ledger.insert(
    REJECTED,
    entries.map(({ write }) => ({ rejected_at, write, problem })),
  );
}

export async function listRejected(local: Adapter, models: Models): Promise<RejectedWrite[]> {
  const rows = await new Ledger(local).select(REJECTED, EVERY_ROW, { order: IN_ORDER });
  return rows.map((stored) => {
    const { table, key, method, values = {}, before, changed } = stored.write as unknown as Write;
    const [plan, row] = [models.at(table), { ...before, ...changed }];
    // A later release of the app may no longer have a field.
    const dropped = Object.entries(values).filter(([name]) => !plan?.fieldsByName.has(name));
    return {
      id: stored.id as string,
      model: plan?.name ?? table,
      key: plan ? loadKey(plan, keyOfFields(plan, row)) : key,
      operation: method === 'patch' ? 'update' : method,
      row: plan ? Object.assign(modelOfJson(plan, row), Object.fromEntries(dropped)) : row,
      fields: Object.keys(values),
      error: errorOfProblem(stored.problem as Reason),
      rejectedAt: new Date(stored.rejected_at as string),
    };
  });
}

/** Gives how many are left. */
export async function dismissRejected(local: Adapter, id: unknown): Promise<number> {
  if (typeof id !== 'string' || !/^\d{1,18}$/.test(id))
    throw new QueryError('dismiss takes the id of a write that rejected() gave.');
  return Ledger.transact(local, (ledger) => ledger.remove(REJECTED, [[id]]).then(() => ledger.count(REJECTED)));
}
