import { type Eventual, promised } from '../values/eventual';

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

export function isSignal(value: unknown): value is AbortSignal {
  return typeof (value as Partial<AbortSignal> | undefined)?.throwIfAborted === 'function';
}

/** Gives a function that stops listening. A signal gets one listener, however many calls share it. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let known = listeners.get(signal);
  if (!known) {
    const all = (known = new Set());
    listeners.set(signal, all);
    signal.addEventListener('abort', () => all.forEach((one) => one()), { once: true });
  }
  if (signal.aborted) listener();
  else known.add(listener);
  return () => void known.delete(listener);
}

/** Runs `work` with a signal that any of these aborts. Unlike `AbortSignal.any`, it leaves nothing on a long-lived one. */
export function withAny<T>(
  signals: readonly AbortSignal[],
  work: (signal: AbortSignal | undefined) => Eventual<T>,
): Promise<T> {
  return promised(() => {
    for (const signal of signals) signal.throwIfAborted();
    return signals.length < 2 ? work(signals[0]) : withJoined(signals, work);
  });
}

async function withJoined<T>(signals: readonly AbortSignal[], work: (signal: AbortSignal) => Eventual<T>): Promise<T> {
  const controller = new AbortController();
  const stops = signals.map((signal) => onAbort(signal, () => controller.abort(signal.reason)));
  try {
    return await work(controller.signal);
  } finally {
    for (const stop of stops) stop();
  }
}

/** Settles as the promise does, or rejects with the signal's reason as soon as that aborts. */
export function untilAborted<T>(promise: T | PromiseLike<T>, signal: AbortSignal | undefined): T | PromiseLike<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const stop = onAbort(signal, () => reject(signal.reason as Error));
    Promise.resolve(promise).then(resolve, reject).finally(stop);
  });
}

export async function pause(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    await untilAborted(new Promise((resolve) => (timer = setTimeout(resolve, milliseconds))), signal);
  } finally {
    clearTimeout(timer);
  }
}

/** A longer timer would fire at once. */
export function isDuration(value: unknown, least = 1): value is number {
  return Number.isInteger(value) && (value as number) >= least && (value as number) < 2 ** 31;
}
