import { reportingTo } from '../transactions/resource';
import { isPromiseLike } from '../values/kinds';

export interface Subscriber<T> {
  next(result: T): void;
  /** Says whether it has told anybody. */
  fail(error: unknown, willRetry: boolean): boolean;
  end(): void;
}

/** Runs a user's function, and gives a promise that never rejects if that has yet to finish. */
export type Guard = (work: () => unknown) => unknown;

export function guardReportingTo(onError: ((error: unknown) => unknown) | undefined): Guard {
  return (work) => {
    let outcome: unknown;
    const reported = reportingTo(onError, () => (outcome = work()));
    return isPromiseLike(outcome) ? reported : undefined;
  };
}

/** While a listener's promise is pending it is not called again, and then only with the latest result. */
export function callingSubscriber<T>(
  guard: Guard,
  listener: (result: T) => unknown,
  onError: ((error: unknown) => unknown) | undefined,
): Subscriber<T> {
  let isBusy = false;
  let waiting: { result: T } | undefined;
  const next = (result: T): void => {
    waiting = isBusy ? { result } : undefined;
    const outcome = isBusy ? undefined : guard(() => listener(result));
    if (!isPromiseLike(outcome)) return;
    isBusy = true;
    void outcome.then(() => {
      isBusy = false;
      if (waiting) next(waiting.result);
    });
  };
  return {
    next,
    fail: (error) => onError !== undefined && (guard(() => onError(error)), true),
    end: () => (waiting = undefined),
  };
}

/** It holds only the latest result. A failure that will be retried does not end it. */
export function iteratorOf<T>(join: (subscriber: Subscriber<T>) => () => void): AsyncIterableIterator<T> {
  let latest: { result: T } | { error: unknown } | undefined;
  let isDone = false;
  const sleepers: (() => void)[] = [];
  const wake = (): void => sleepers.splice(0).forEach((resume) => resume());
  const leave = join({
    next: (result) => ((latest = { result }), wake()),
    fail: (error, willRetry) => !willRetry && ((latest = { error }), wake(), true),
    end: () => ((isDone = true), wake()),
  });
  return {
    async next() {
      while (!latest && !isDone) await new Promise<void>((resume) => sleepers.push(resume));
      const taken = isDone ? undefined : latest;
      latest = undefined;
      if (!taken) return { done: true, value: undefined };
      if ('result' in taken) return { done: false, value: taken.result };
      leave();
      throw taken.error;
    },
    return() {
      leave();
      return Promise.resolve({ done: true, value: undefined });
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
