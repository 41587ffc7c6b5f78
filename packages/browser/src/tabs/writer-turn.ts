import { type RequestScope, TimeoutError } from 'decorm';
import { databaseClosed, withAny, WriterLock } from 'decorm/internal';
import { translate } from '../errors';
import { lockOf, type Release, type SharedLock } from './locks';
import type { Sharers } from './sharers';

/** A lock that has just been let go, even by this tab, takes a moment to be free. */
const LEAST_WAIT_MILLISECONDS = 100;

/** The turn to write: first among this adapter's callers, and then among the tabs. */
export class WriterTurn {
  readonly #place: string;
  readonly #here: WriterLock;
  readonly #amongTabs: SharedLock;
  #releaseTabs: Release | undefined;
  #giveUp: ((reason: Error) => void) | undefined;
  #isClosed = false;

  constructor(place: string, sharers: Sharers, busyTimeout: number | undefined) {
    this.#place = place;
    this.#here = new WriterLock(busyTimeout);
    this.#amongTabs = lockOf(sharers, place);
  }

  async take(scope: RequestScope): Promise<void> {
    await this.#here.take(scope);
    try {
      if (this.#isClosed) throw databaseClosed();
      this.#releaseTabs = await this.#waitForTabs(scope);
    } catch (error) {
      this.#here.release();
      throw error;
    }
  }

  release(): void {
    this.#releaseTabs?.();
    this.#releaseTabs = undefined;
    this.#here.release();
  }

  close(): void {
    this.#isClosed = true;
    this.#giveUp?.(databaseClosed());
    this.#amongTabs.close?.();
  }

  async #waitForTabs({ signal, noWait }: RequestScope): Promise<Release> {
    const patience = new AbortController();
    // React Native's signals carry no reason.
    let reason: Error | undefined;
    const giveUp = (this.#giveUp = (given: Error): void => patience.abort((reason = given)));
    const timer = setTimeout(
      () => giveUp(noWait ? this.#here.wouldWait() : this.#timedOut()),
      Math.max(noWait ? 0 : this.#here.busyTimeout, LEAST_WAIT_MILLISECONDS),
    );
    try {
      const acquire = (either = patience.signal): Promise<Release> => this.#amongTabs.acquire(either);
      return await (signal ? withAny([signal, patience.signal], acquire) : acquire());
    } catch (error) {
      signal?.throwIfAborted();
      throw reason ?? translate(this.#place, error);
    } finally {
      clearTimeout(timer);
      this.#giveUp = undefined;
    }
  }

  #timedOut(): TimeoutError {
    return new TimeoutError(
      `Another tab or Database has been writing to ${this.#place} for ${this.#here.busyTimeout} ms. ` +
        'Keep transactions short, do not let one wait for the network or the user, or raise the option busyTimeout.',
    );
  }
}
