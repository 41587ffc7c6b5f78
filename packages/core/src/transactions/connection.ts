import type { RequestScope } from '../adapter/adapter';
import { TransactionError } from '../errors/errors';
import { Mutex } from './mutex';
import { waitsForCaller } from './refusals';
import type { Access, Resource } from './resource';

/** What the units of one outermost transaction share. */
export class Connection {
  resource: Resource | undefined;
  handle: unknown;
  /** One request at a time. */
  readonly wire = new Mutex();
  requestCount = 0;
  /** Sends the reads that are waiting for others to join them. Each takes itself out. */
  readonly heldBack = new Set<() => void>();
  readonly #storeCalls = new Set<Promise<unknown>>();
  #isBesideWriter: boolean | undefined;

  /**
   * Whether the transaction's caller was the backend's only writer when it was first used. It then never begins, and can
   * only read what is committed, which stays the same for as long as that caller is open.
   */
  readsBesideWriter(access: Access, { besideWriter = false }: RequestScope): boolean {
    if (!(this.#isBesideWriter ??= besideWriter)) return false;
    if (!besideWriter) {
      const problem =
        'This transaction began to read beside its caller, which has ended since, so it can no longer be isolated.';
      throw new TransactionError(`${problem} Await it inside its caller, or give it \`retries\`.`, { retryable: true });
    }
    if (access === 'lock') throw waitsForCaller();
    return true;
  }

  sendHeldBack(): void {
    if (this.heldBack.size > 0) for (const send of this.heldBack) send();
  }

  /** Notes a running method of a user's store, under which the transaction must not end. */
  async during<T>(call: Promise<T>): Promise<T> {
    this.#storeCalls.add(call);
    try {
      return await call;
    } finally {
      this.#storeCalls.delete(call);
    }
  }

  storeCallsEnded(): Promise<unknown> | undefined {
    return this.#storeCalls.size > 0 ? Promise.allSettled(this.#storeCalls) : undefined;
  }
}
