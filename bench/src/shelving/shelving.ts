export interface ShelfRow {
  id: number;
  label: string;
}

export interface BookRow {
  id: number;
  title: string;
  shelfId?: number;
}

type Eventual<T> = T | Promise<T>;

/** The bulk work whose growth is measured. Each write returns its rows, and the cascade how many shelves it deleted. */
export interface Shelving {
  addShelves(shelves: ShelfRow[]): Eventual<unknown>;
  create(books: BookRow[]): Eventual<BookRow[]>;
  update(books: BookRow[]): Eventual<BookRow[]>;
  upsert(books: BookRow[]): Eventual<BookRow[]>;
  delete(keys: number[]): Eventual<BookRow[]>;
  include(): Eventual<ShelfRow[]>;
  cascade(): Eventual<number>;
  countBooks(): Eventual<number>;
  /** Clears up after a run that has deleted every row. */
  tidy?(): Eventual<unknown>;
  close?(): Eventual<unknown>;
}
