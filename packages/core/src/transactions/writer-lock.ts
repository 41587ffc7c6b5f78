import type { RequestScope } from '../adapter/adapter';
import { ModelDefinitionError, TimeoutError } from '../errors/errors';
import { Mutex } from './mutex';
import { waitsForCaller } from './refusals';
import { isDuration } from './signals';

/** The turn to write, on a backend that has one writer at a time. */
export class WriterLock extends Mutex {
  constructor(readonly busyTimeout = 5000) {
    if (!isDuration(busyTimeout, 0)) {
      throw new ModelDefinitionError('busyTimeout must be a whole number of milliseconds.');
    }
    super({ milliseconds: busyTimeout, error: () => this.timedOut() });
  }

  /** Takes the turn, unless the scope may not wait for it. Gives a promise only when there is a wait. */
  take({ signal, noWait, besideWriter }: RequestScope): Promise<void> | undefined {
    if (besideWriter) throw waitsForCaller();
    if (noWait && this.isHeld) throw this.wouldWait();
    return this.acquire(signal);
  }

  wouldWait(): TimeoutError {
    return new TimeoutError(
      'Another transaction is the one writer that this backend has, and noWait was asked for. Try again later.',
    );
  }

  timedOut(): TimeoutError {
    return new TimeoutError(
      `This backend has one writer at a time, and another transaction has been it for ${this.busyTimeout} ms. ` +
        'Keep transactions short, do not let one await a call made outside it, or raise the option busyTimeout.',
    );
  }
}
