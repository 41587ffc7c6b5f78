const MOST_STATEMENTS = 500;

/** Prepared statements by their text. When it is full, it starts again. */
export class StatementShelf<T> {
  readonly #statements = new Map<string, T>();

  get(text: string): T | undefined {
    return this.#statements.get(text);
  }

  keep(text: string, statement: T): T {
    if (this.#statements.size >= MOST_STATEMENTS) this.#statements.clear();
    this.#statements.set(text, statement);
    return statement;
  }

  forget(text: string): void {
    this.#statements.delete(text);
  }
}
