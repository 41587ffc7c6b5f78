import { isPromiseLike } from './kinds';

/** The result of a step that is asynchronous only for some models. With async context on, a promise costs more than most steps. */
export type Eventual<T> = T | Promise<T>;

export function after<T, R>(value: Eventual<T>, next: (value: T) => Eventual<R>): Eventual<R> {
  return isPromiseLike(value) ? value.then(next) : next(value);
}

/** What `async` would make of `work`, without a second promise around the one that it gives. */
export function promised<T>(work: () => Eventual<T>): Promise<T> {
  try {
    return Promise.resolve(work());
  } catch (error) {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- a user's code may throw anything
    return Promise.reject(error);
  }
}
