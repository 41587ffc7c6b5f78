import { ModelDefinitionError, TimeoutError } from '../errors/errors';
import { Mutex } from './mutex';

const LONGEST_TIMER = 2 ** 31 - 1;

/** The turn to write, on a backend that has one writer at a time. */
export class WriterLock extends Mutex {
  constructor(readonly busyTimeout = 5000) {
    if (!Number.isInteger(busyTimeout) || busyTimeout < 0 || busyTimeout > LONGEST_TIMER) {
      throw new ModelDefinitionError('busyTimeout must be a whole number of milliseconds.');
    }
    super({ milliseconds: busyTimeout, error: () => this.timedOut() });
  }

  timedOut(): TimeoutError {
    return new TimeoutError(
      `This backend has one writer at a time, and another transaction has been it for ${this.busyTimeout} ms. ` +
        'Keep transactions short, do not let one await a call made outside it, or raise the option busyTimeout.',
    );
  }
}
