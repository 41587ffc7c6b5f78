import type { ChangeFeed } from 'decorm/internal';
import { type Channel, webApi } from '../web-apis';
import type { Sharers } from './sharers';

/** Tells the other tabs that there has been a commit. What it has changed, they learn from the store. */
export class TabFeed implements ChangeFeed {
  isListening = false;
  readonly #sharers: Sharers;
  readonly #onCommit: () => void;
  #channel: Channel | undefined;
  #isClosed = false;

  constructor(sharers: Sharers, onCommit: () => void) {
    this.#sharers = sharers;
    this.#onCommit = onCommit;
  }

  /** Every commit that stores anything is told of, whether it was announced or not. */
  announce(): Promise<void> {
    return Promise.resolve();
  }

  listen(): undefined {
    if (this.isListening || this.#isClosed) return;
    const channel = this.#openChannel();
    if (channel) channel.onmessage = this.#onCommit;
    else this.#sharers.localListeners.add(this.#onCommit);
    // Node takes a listener as a reason to keep running.
    channel?.unref?.();
    this.isListening = true;
  }

  tellOthers(): void {
    this.#openChannel()?.postMessage(null);
    for (const listener of this.#sharers.localListeners) if (listener !== this.#onCommit) listener();
  }

  close(): void {
    [this.#isClosed, this.isListening] = [true, false];
    this.#channel?.close();
    this.#channel = undefined;
    this.#sharers.localListeners.delete(this.#onCommit);
  }

  #openChannel(): Channel | undefined {
    if (this.#channel || this.#isClosed) return this.#channel;
    const Broadcast = webApi('BroadcastChannel');
    this.#channel = Broadcast && new Broadcast(this.#sharers.name);
    this.#channel?.unref?.();
    return this.#channel;
  }
}
