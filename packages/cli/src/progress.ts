const REDRAW_MILLISECONDS = 200;

/** One line that says what is going on and for how long. It shows only at a terminal. */
export class Progress {
  readonly #stream: NodeJS.WriteStream;
  #text = '';
  #since = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: NodeJS.WriteStream) {
    this.#stream = stream;
  }

  show(text: string): void {
    if (!this.#stream.isTTY || process.env.TERM === 'dumb') return;
    this.#text = text;
    if (this.#timer) return;
    this.#since = performance.now();
    this.#timer = setInterval(() => this.#draw(), REDRAW_MILLISECONDS).unref();
    this.#draw();
  }

  clear(): void {
    if (!this.#timer) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#stream.write('\r\x1b[K');
  }

  #draw(): void {
    const line = `${this.#text} (${Math.floor((performance.now() - this.#since) / 1000)} s)`;
    this.#stream.write(`\r${line.slice(0, (this.#stream.columns || 80) - 1)}\x1b[K`);
  }
}
