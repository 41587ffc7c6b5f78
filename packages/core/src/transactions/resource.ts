import type { TransactionSupport } from '../adapter/adapter';
import type { Gate } from './gate';

/** Something that a transaction can begin on: an adapter, or a user's own store. */
export interface Resource {
  /** Equal for two resources that can share a transaction. */
  readonly identity: object;
  readonly transactions: TransactionSupport;
  readonly hasSavepoints: boolean;
  /** Those of its Database, where it has one. */
  readonly gate?: Gate;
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
  database?: Pick<Resource, 'gate' | 'onError' | 'whenSeeded'>,
): Resource {
  let resource = database ? undefined : resources.get(transactions);
  if (!resource)
    resources.set(
      transactions,
      (resource = { identity: transactions, transactions, hasSavepoints: true, ...database }),
    );
  return resource;
}

export function logError(error: unknown): void {
  console.error('Work that was to follow a commit has failed:', error);
}

/** The transaction has committed, so no failure from here on may reach its caller. */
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
