/** One repository call as JSON. Which members it has depends on its method. */
export interface Operation {
  readonly table: string;
  readonly method: string;
  readonly key?: unknown;
  readonly keys?: unknown;
  readonly values?: unknown;
  readonly rows?: unknown;
  /** Fields, with the values that the row must still have. */
  readonly expected?: unknown;
  /** As `parseQuery` reads it. */
  readonly filter?: unknown;
  readonly on?: unknown;
  readonly onConflict?: unknown;
  readonly relation?: unknown;
  readonly field?: unknown;
  readonly distinct?: unknown;
  readonly action?: unknown;
}

/** The step of a path that sets a method apart from a key, which may be any word. */
export const METHOD_STEP = '-';
