import { isObject, isPromiseLike } from './kinds';

/** The result of a step that is asynchronous only for some models. With async context on, a promise costs more than most steps. */
export type Eventual<T> = T | Promise<T>;

export function after<T, R>(value: Eventual<T>, next: (value: T) => Eventual<R>): Eventual<R> {
  return isPromiseLike(value) ? value.then(next) : next(value);
}

/** Like `after`, with `fail` for a failure of `work`, whether that is thrown or comes later. */
export function attempt<T, R>(
  work: () => Eventual<T>,
  next: (value: T) => Eventual<R>,
  fail: (error: unknown) => Eventual<never>,
): Eventual<R> {
  let value: Eventual<T>;
  try {
    value = work();
  } catch (error) {
    return fail(error);
  }
  return isPromiseLike(value) ? Promise.resolve(value).then(next, fail) : next(value);
}

const RESOLVED = Promise.resolve();

/** `after`, where `next` must not run in this turn even though the value is there. */
export function later<T, R>(
  value: Eventual<T>,
  next: (value: T) => Eventual<R>,
  fail?: (error: unknown) => Eventual<never>,
): Promise<R> {
  return isPromiseLike(value) ? Promise.resolve(value).then(next, fail) : RESOLVED.then(next.bind(undefined, value));
}

const VALUE = Symbol('decorm.value');

type Answer<T> = Promise<T> & { [VALUE]?: T };

/** `promised` for an adapter that usually needs no wait. Its contract asks for a promise, which `atOnce` can see through. */
export function answered<T>(work: () => Eventual<T>): Promise<T> {
  try {
    const value = work();
    if (isPromiseLike(value)) return value;
    const answer: Answer<T> = Promise.resolve(value);
    answer[VALUE] = value;
    return answer;
  } catch (error) {
    return rejected(error);
  }
}

export function atOnce<T>(answer: Answer<T>): Eventual<T> {
  return isObject(answer) && VALUE in answer ? (answer[VALUE] as T) : Promise.resolve(answer);
}

/** What `async` would make of `work`, without a second promise around the one that it gives. */
export function promised<T>(work: () => Eventual<T>): Promise<T> {
  try {
    return Promise.resolve(work());
  } catch (error) {
    return rejected(error);
  }
}

export function rejected(error: unknown): Promise<never> {
  // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- a user's code may throw anything
  return Promise.reject(error);
}
