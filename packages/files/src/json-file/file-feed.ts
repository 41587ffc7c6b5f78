import type { CommitFeed } from 'decorm/internal/memory';
import { signatureOf } from '../file-signature';

const LOOK_MILLISECONDS = 200;

/** An editor tells nobody of a change, and `fs.watch` misses some on some file systems, so this looks again and again. */
export class FileFeed implements CommitFeed {
  isListening = false;
  #timer: ReturnType<typeof setInterval> | undefined;
  #seen: string | undefined;
  #isClosed = false;

  constructor(
    readonly path: string,
    readonly onChange: () => void,
  ) {}

  listen(): undefined {
    if (this.isListening || this.#isClosed) return;
    this.#timer = setInterval(() => void this.#look(), LOOK_MILLISECONDS).unref();
    this.isListening = true;
  }

  announce(): Promise<void> {
    return Promise.resolve();
  }

  tellOthers(): void {}

  close(): void {
    [this.#isClosed, this.isListening] = [true, false];
    clearInterval(this.#timer);
  }

  async #look(): Promise<void> {
    const { text, isTooFresh } = await signatureOf(this.path).catch((error: unknown) => ({
      text: String(error),
      isTooFresh: false,
    }));
    if (text !== this.#seen && !this.#isClosed) this.onChange();
    this.#seen = isTooFresh ? undefined : text;
  }
}
