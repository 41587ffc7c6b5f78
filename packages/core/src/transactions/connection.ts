import type { BeginOptions, RequestScope } from '../adapter/adapter';
import type { ChangeSet } from '../changes/change-set';
import { TransactionError } from '../errors/errors';
import { atOnce, type Eventual } from '../values/eventual';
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
  heldBack: Set<() => void> | undefined;
  #storeCalls: Set<Promise<unknown>> | undefined;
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

  begin(options: BeginOptions, scope: RequestScope): Eventual<unknown> {
    const command = scope.transaction === undefined ? 'BEGIN' : 'SAVEPOINT';
    return this.#control(command, ({ transactions }) => transactions.begin(options, scope));
  }

  release(savepoint: unknown): Eventual<void> {
    return this.#control('RELEASE', ({ transactions }) => transactions.commit(savepoint));
  }

  /** Other processes hear of the changes if, and only if, the transaction commits. */
  commit(transaction: unknown, changes: ChangeSet | undefined): Eventual<void> {
    return this.#control('COMMIT', ({ transactions, hub }) => {
      const announced = changes && hub?.feed?.announce(changes, { transaction });
      return announced ? announced.then(() => transactions.commit(transaction)) : transactions.commit(transaction);
    });
  }

  rollback(transaction: unknown, isSavepoint: boolean): Eventual<void> {
    const command = isSavepoint ? 'ROLLBACK TO SAVEPOINT' : 'ROLLBACK';
    return this.#control(command, ({ transactions }) => transactions.rollback(transaction));
  }

  #control<T>(command: string, send: (resource: Resource) => Promise<T>): Eventual<T> {
    const resource = this.resource as Resource;
    const { observer } = resource;
    return observer?.isOn ? observer.control(command, send.bind(undefined, resource)) : atOnce(send(resource));
  }

  sendHeldBack(): void {
    if (this.heldBack) for (const send of this.heldBack) send();
  }

  /** Notes a running method of a user's store, under which the transaction must not end. */
  async during<T>(call: Promise<T>): Promise<T> {
    const running = (this.#storeCalls ??= new Set()).add(call);
    try {
      return await call;
    } finally {
      running.delete(call);
    }
  }

  get hasStoreCalls(): boolean {
    return this.#storeCalls !== undefined && this.#storeCalls.size > 0;
  }

  storeCallsEnded(): Promise<unknown> | undefined {
    return this.#storeCalls && Promise.allSettled(this.#storeCalls);
  }
}
