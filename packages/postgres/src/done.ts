/** Is called once: with a result, or without one for an error. */
export type Done<T extends object> = (error: unknown, result?: T) => void;

export function promiseOf<T extends object>(start: (done: Done<T>) => void): Promise<T> {
  return new Promise((resolve, reject) =>
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- a signal's reason may be anything
    start((error, result) => (result ? resolve(result) : reject(error))),
  );
}

export function callBack<T extends object>(promise: Promise<T>, done: Done<T>): void {
  promise.then((result) => done(undefined, result), done);
}

/** Passes a result through `convert` on its way. */
export function through<A extends object, B extends object>(convert: (result: A) => B, done: Done<B>): Done<A> {
  return (error, result) => {
    let converted: B | undefined;
    try {
      converted = result && convert(result);
    } catch (failure) {
      return done(failure);
    }
    done(error, converted);
  };
}
