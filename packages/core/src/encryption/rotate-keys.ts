import { EVERY_STORED_ROW } from '../access/sight';
import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { currentFrame } from '../context/frame';
import type { DatabaseLink } from '../database/link';
import { QueryError, TransactionError, UniqueViolationError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { adapterStore, selectRows } from '../pipeline/adapter-store';
import { Call } from '../pipeline/call';
import { hostOf } from '../pipeline/host';
import { keyOfRow } from '../pipeline/keys';
import { digestColumnOf } from '../plan/describe-column';
import type { Plan } from '../plan/plan';
import { keyOrderOf } from '../query/compile-order';
import { countOf } from '../query/compile-query';
import { allOf, anyOf, isNull, NO_ROW, not, tested } from '../query/filters';
import { rowsAfter } from '../query/keyset';
import { escapeLike } from '../query/like';
import type { Keyring } from './keyring';
import { headerOf, keyringOf } from './keyring';

/** What `db.rotateKeys()` takes. */
export interface RotateKeysOptions {
  /** The rows of one transaction. Defaults to 500. */
  batchSize?: number;
  /** Is told how many rows of a model have been done so far. */
  onProgress?: (event: { model: string; rows: number }) => void;
  signal?: AbortSignal;
}

const BATCH_SIZE = 500;
const MOST_ATTEMPTS = 10;

export async function rotateKeys(link: DatabaseLink, options: RotateKeysOptions): Promise<Record<string, number>> {
  checkOptions('db.rotateKeys', options, ['batchSize', 'onProgress', 'signal'], QueryError);
  const { batchSize = BATCH_SIZE, onProgress, signal } = options;
  const limit = countOf('batchSize', batchSize, 1);
  if (currentFrame().unit?.isSandbox === false)
    throw new TransactionError('db.rotateKeys() commits batch by batch. Call it outside a transaction.');
  const counts: Record<string, number> = {};
  for (const plan of [...link.plans].filter(
    ({ encrypted, table, options }) => encrypted.length > 0 && table !== undefined && !options.view,
  )) {
    const host = hostOf(link.database.repository(plan.modelClass));
    if (host.storesItself('create')) continue;
    const order = keyOrderOf(plan);
    let [where, done] = [staleIn(keyringOf(host), plan), 0];
    for (const stale = where; ;) {
      const call = new Call(host, 'update', true, []).under({ signal }).reaching(EVERY_STORED_ROW);
      const rows = await pastDeadlocks(() =>
        call.atomically(async (batch) => {
          const locked = await selectRows(batch, where, { order, limit, lock: 'change' });
          await encryptAgain(batch, locked);
          return locked;
        }),
      );
      const last = rows.at(-1);
      if (!last) break;
      done += rows.length;
      onProgress?.({ model: plan.name, rows: done });
      where = allOf([stale, rowsAfter(host.table, order, { values: keyOfRow(plan, last), inclusive: false })]);
    }
    counts[plan.name] = done;
  }
  return counts;
}

/** A writer of the same unique value under another key takes its digests in another order, and the batch may be the victim. */
async function pastDeadlocks<T>(batch: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await batch();
    } catch (error) {
      if (!(error instanceof TransactionError && error.retryable) || attempt === MOST_ATTEMPTS) throw error;
    }
  }
}

/** Each value says what it was encrypted with, so nothing else has to remember how far a rotation got. */
function staleIn(keyring: Keyring, plan: Plan): Filter {
  return anyOf(
    plan.encrypted.map((field) => {
      const { column } = field;
      const digest = digestColumnOf(field);
      const isCurrent = tested(
        { column },
        { op: 'like', pattern: `${escapeLike(headerOf(keyring.bindingsOf(plan, field)[0]))}%` },
      );
      return allOf([not(isNull(column)), anyOf([not(isCurrent), digest === undefined ? NO_ROW : isNull(digest)])]);
    }),
  );
}

/** No value changes, so neither handlers nor stamps hear of it. */
async function encryptAgain(call: Call, rows: readonly Row[]): Promise<void> {
  const setOf = (row: Row): Row =>
    Object.fromEntries(call.plan.encrypted.map(({ column }) => [column, row[column] ?? null]));
  const items = rows.map((stored) => ({ index: undefined, stored, set: setOf(stored) }));
  await adapterStore.update(call, items).catch((error: unknown) => {
    if (!(error instanceof UniqueViolationError)) throw error;
    const { fields } = error;
    throw new UniqueViolationError(
      `Two rows of ${call.plan.name} have had the same ${fields.join(' and ')} since before it was searchable. Find them by reading the table, change one, and rotate again.`,
      { fields },
    );
  });
}
