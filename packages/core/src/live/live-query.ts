/** A result that stays current until it is closed. As an async iterable it gives the latest result at each step. */
export interface LiveQuery<T, Q = never> extends AsyncIterable<T> {
  /** The latest result. Undefined until the first, and kept through a failure. */
  readonly current: T | undefined;
  /** Why the latest load failed, or undefined. */
  readonly error: unknown;
  /** Whether the first load, a `refresh()` or a `setQuery()` has yet to end. */
  readonly loading: boolean;
  /**
   * Calls `listener` with the result as soon as there is one, and whenever it changes. Gives a function that stops that.
   *
   * @example
   * const unsubscribe = todos.watch({ where: { done: false } }).subscribe(render, showError);
   */
  subscribe(listener: (result: T) => unknown, onError?: (error: unknown) => unknown): () => void;
  /** Loads again, and resolves once `current` or `error` has the outcome. */
  refresh(): Promise<void>;
  /** Replaces the query, or for `watchOne` the key, and refreshes. */
  setQuery(query: Q): Promise<void>;
  close(): void;
}

/** What `watch` takes after its query. */
export interface WatchOptions {
  /** Until it is closed, the same model, name, user and tenant give the same live query, whatever they ask for. */
  readonly name?: string | undefined;
  /** Closes one that has no name. */
  readonly signal?: AbortSignal | undefined;
}
