import { EMPTY_FRAME, inFrame } from 'decorm/internal';

/** While rounds keep failing, the wait doubles up to this many intervals. */
const LONGEST_WAIT = 8;

interface Network {
  addEventListener?(event: 'online', listener: () => void): void;
  removeEventListener?(event: 'online', listener: () => void): void;
}

/** Runs one round at a time: when asked, after a write, at an interval, and when a browser is back online. */
export class Rounds {
  #running: Promise<void> | undefined;
  #next: Promise<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #wait = 1;
  #phase: 'new' | 'started' | 'stopped' = 'new';

  /** `round` says whether it went well, and never rejects. Without an `interval`, rounds run only when asked for. */
  constructor(
    readonly round: () => Promise<boolean>,
    readonly interval: number,
  ) {}

  start(): void {
    if (this.#phase !== 'new') return;
    this.#phase = 'started';
    if (this.interval > 0) (globalThis as Network).addEventListener?.('online', this.soon);
    this.soon();
  }

  /** The writes of one tick share a round. */
  readonly soon = (): void => {
    if (this.interval > 0 && this.#phase === 'started') setTimeout(() => void this.run());
  };

  /** Resolves when a round that began after this call has ended. */
  run(): Promise<void> {
    if (this.#phase === 'stopped') return Promise.resolve();
    if (this.#running) return (this.#next ??= this.#running.then(() => ((this.#next = undefined), this.run())));
    clearTimeout(this.#timer);
    // Whoever set the timer may have been in a transaction.
    return (this.#running = inFrame(EMPTY_FRAME, () =>
      Promise.resolve()
        .then(this.round)
        .then((wentWell) => this.#rest(wentWell)),
    ));
  }

  async stop(): Promise<void> {
    this.#phase = 'stopped';
    clearTimeout(this.#timer);
    (globalThis as Network).removeEventListener?.('online', this.soon);
    await this.#running;
  }

  #rest(wentWell: boolean): void {
    this.#running = undefined;
    if (this.interval === 0 || this.#phase !== 'started') return;
    if (wentWell) this.#wait = 1;
    this.#timer = setTimeout(() => void this.run(), Math.min(this.interval * this.#wait, 2 ** 31 - 1));
    // The outbox is durable, so a program that is done need not stay for it.
    (this.#timer as { unref?: () => void }).unref?.();
    this.#wait = Math.min(this.#wait * 2, LONGEST_WAIT);
  }
}
