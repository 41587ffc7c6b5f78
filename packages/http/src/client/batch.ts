import { DecormError, QueryError, UnsupportedError } from 'decorm';
import { isList, withAny } from 'decorm/internal';
import type { Operation } from '../wire/operation';
import type { Channel, Circumstances } from './far-call';

/** They send several requests, each after the answer to the one before. */
const UNBATCHABLE = ['modify', 'stream', 'load'];

type Send = (operations: readonly Operation[], circumstances: Circumstances) => Promise<readonly unknown[]>;

/** The calls that a function makes, sent as one request once each has been checked. */
export class Batch {
  readonly #ready: Promise<[Operation, Circumstances]>[] = [];
  readonly #outcomes: unknown[] = [];
  #give: (results: Promise<readonly unknown[]>) => void = () => undefined;
  readonly #results = new Promise<readonly unknown[]>((resolve) => (this.#give = resolve));

  /** Gives the call the next place, and a channel that waits for the others. */
  add(method: string, start: (channel: Channel) => unknown): unknown {
    if (UNBATCHABLE.includes(method))
      throw new UnsupportedError(`${method} takes several requests, so it cannot be in a batch.`);
    const position = this.#ready.length;
    let isReady = false;
    const ready = new Promise<[Operation, Circumstances]>((resolve, reject) => {
      const outcome = start({
        send: async (operation, circumstances) => {
          isReady = true;
          resolve([operation, circumstances]);
          return (await this.#results)[position];
        },
      });
      this.#outcomes.push(outcome);
      (outcome as Promise<unknown>).catch((error: Error) =>
        reject(error instanceof DecormError && !isReady ? aboutCall(error, position) : error),
      );
    });
    ready.catch(() => undefined);
    this.#ready.push(ready);
    return this.#outcomes[position];
  }

  /** `make` is called at once. Where it throws, or any call is refused, nothing is sent. */
  async run(make: () => unknown, send: Send): Promise<unknown[]> {
    let calls: unknown;
    const sending = async (): Promise<readonly unknown[]> => {
      if (!isList((calls = make()))) {
        void Promise.resolve(calls).catch(() => undefined);
        throw new QueryError('batch takes a function that gives its calls as an array, and awaits none of them.');
      }
      for (const call of calls) void Promise.resolve(call).catch(() => undefined);
      const ready = await Promise.all(this.#ready);
      const [[, first] = []] = ready;
      if (!first) return [];
      // They go out under one set of headers.
      if (!ready.every(([, { caller }]) => caller === first.caller))
        throw new QueryError('The calls of a batch must have one user and one tenant. Send a batch for each.');
      const signals = ready.flatMap(([, { signal }]) => signal ?? []);
      return withAny(signals, (signal) =>
        send(
          ready.map(([operation]) => operation),
          { ...first, signal, isWrite: true },
        ),
      );
    };
    this.#give(sending());
    await this.#results;
    return Promise.all(calls as unknown[]);
  }
}

/** In a batch, an error's `index` is that of the call at fault. */
export function aboutCall(error: DecormError, position: number | undefined): DecormError {
  if (position !== undefined)
    Object.assign(error, {
      index: position,
      message: `Call ${position} of the batch (counting from 0): ${error.message}`,
    });
  return error;
}
