import type { TransactionSupport } from '../adapter/adapter';
import type { ChangeLog } from '../changes/change-log';
import { type ChangeHub, hubOf } from '../changes/hub';
import { EMPTY_FRAME, inFrame } from '../context/frame';
import type { Observer } from '../observe/observer';
import type { Gate } from './gate';

/** Something that a transaction can begin on: an adapter, or a user's own store. */
export interface Resource {
  /** Equal for two resources that can share a transaction. */
  readonly identity: object;
  readonly transactions: TransactionSupport;
  readonly hasSavepoints: boolean;
  /** A user's own store has none. */
  readonly hub?: ChangeHub;
  /** Those of its Database, where it has one. */
  readonly observer?: Observer;
  readonly gate?: Gate;
  readonly changeLog?: ChangeLog;
  readonly onError?: (error: unknown) => unknown;
  readonly whenSeeded?: () => Promise<unknown> | undefined;
}

/**
 * What a request does. A lock is taken for a write, so it must be in the write's transaction, but it leaves nothing to
 * undo. Raw SQL may write, which only the backend can tell.
 */
export type Access = 'read' | 'lock' | 'write' | 'raw';

const resources = new WeakMap<TransactionSupport, Resource>();

/** Layers around an adapter share its transactions, and so count as the same database. */
export function resourceOf(
  transactions: TransactionSupport,
  database?: Pick<Resource, 'gate' | 'onError' | 'whenSeeded' | 'observer' | 'changeLog'>,
): Resource {
  const identity = transactions.base ?? transactions;
  let resource = database ? undefined : resources.get(identity);
  if (!resource)
    resources.set(
      identity,
      (resource = { identity, transactions, hasSavepoints: true, hub: hubOf(identity), ...database }),
    );
  return resource;
}

export function logError(error: unknown): void {
  console.error('Work that no caller waits for has failed:', error);
}

/** For an adapter's own background work. */
export function reportFailure(transactions: TransactionSupport, error: unknown): void {
  const { onError = logError } = resourceOf(hubOf(transactions).owner ?? transactions);
  void inFrame(EMPTY_FRAME, () => reportingTo(undefined, () => onError(error)));
}

/** For work whose failure must not reach the caller, such as what follows a commit. */
export async function reportingTo(onError: Resource['onError'], work: () => unknown): Promise<void> {
  try {
    try {
      await work();
    } catch (error) {
      if (onError) await onError(error);
      else logError(error);
    }
  } catch (failure) {
    logError(failure);
  }
}
