// The same work without Decorm, validation or classes, to show what growth the runtime itself brings.
import { openFile } from '../contenders/better-sqlite3';
import type { BookRow, ShelfRow, Shelving } from './shelving';

function withBooks(shelves: Iterable<ShelfRow>, books: Iterable<BookRow>): ShelfRow[] {
  const byKey = new Map<number | undefined, ShelfRow & { books: BookRow[] }>();
  for (const { id, label } of shelves) byKey.set(id, { id, label, books: [] });
  for (const book of books) byKey.get(book.shelfId)?.books.push(book);
  return [...byKey.values()];
}

export function withMaps(): Shelving {
  const [shelves, books] = [new Map<number, ShelfRow>(), new Map<number, BookRow>()];
  const copy = ({ id, title, shelfId }: BookRow): BookRow => ({ id, title, shelfId });
  const put = (rows: BookRow[]): BookRow[] =>
    rows.map((row) => {
      books.set(row.id, copy(row));
      return copy(row);
    });
  return {
    addShelves: (rows) => rows.forEach((row) => shelves.set(row.id, row)),
    create: put,
    update: put,
    upsert: put,
    delete: (keys) =>
      keys.map((key) => {
        const row = books.get(key) as BookRow;
        books.delete(key);
        return row;
      }),
    include: () => withBooks(shelves.values(), Array.from(books.values(), copy)),
    cascade() {
      const { size } = shelves;
      for (const { id, shelfId = 0 } of books.values()) if (shelves.has(shelfId)) books.delete(id);
      shelves.clear();
      return size;
    },
    countBooks: () => books.size,
  };
}

export function withBetterSqlite(place: string): Shelving {
  const db = openFile(place).exec(`
    CREATE TABLE shelf (id integer PRIMARY KEY, label text NOT NULL);
    CREATE TABLE book (id integer PRIMARY KEY, title text NOT NULL, shelfId integer REFERENCES shelf ON DELETE CASCADE);
    CREATE INDEX book_shelf ON book (shelfId)`);
  const forEach = <T>(text: string): ((rows: T[]) => T[]) => {
    const statement = db.prepare<[T], T>(`${text} RETURNING *`);
    return db.transaction((rows: T[]) => rows.map((row) => statement.all(row)[0]));
  };
  const all = <T>(text: string, ...values: string[]): T[] => db.prepare<string[], T>(text).all(...values);
  const insert = 'INSERT INTO book VALUES (@id, @title, @shelfId)';
  return {
    addShelves: forEach('INSERT INTO shelf VALUES (@id, @label)'),
    create: forEach(insert),
    update: forEach('UPDATE book SET title = @title WHERE id = @id'),
    upsert: forEach(`${insert} ON CONFLICT DO UPDATE SET title = excluded.title, shelfId = excluded.shelfId`),
    delete: (keys) =>
      all('DELETE FROM book WHERE id IN (SELECT value FROM json_each(?)) RETURNING *', JSON.stringify(keys)),
    include: () => withBooks(all('SELECT * FROM shelf'), all('SELECT * FROM book')),
    cascade: () => db.prepare('DELETE FROM shelf').run().changes,
    countBooks: () => all('SELECT id FROM book').length,
    close: () => db.close(),
  };
}
