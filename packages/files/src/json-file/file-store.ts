import { constants, promises as fs } from 'node:fs';
import type { TableSchema } from 'decorm';
import { platform } from 'decorm/internal';
import { overtaken, type Store, StorageFullError, type TableCommit, type TableUpdate } from 'decorm/internal/memory';
import { onDisk, unlessMissing } from '../disk';
import { type Signature, signatureOf } from '../file-signature';
import { readDatabase } from './read-database';
import { databaseText } from './write-database';

const MOST_BYTES = 128 * 2 ** 20;

interface Known {
  /** Absent until the file has been looked at after a write. */
  readonly signature?: Signature;
  readonly bytes: Buffer;
  readonly schemas: ReadonlyMap<string, TableSchema>;
}

/** A database as one file, which each commit replaces. */
export class FileStore implements Store {
  readonly place: string;
  #known: Known | undefined;

  constructor(
    readonly path: string,
    readonly holdsLock: () => Promise<boolean>,
  ) {
    this.place = `the file ${path}`;
  }

  async read(): Promise<readonly TableUpdate[] | undefined> {
    const change = await this.#change();
    if (!change) return undefined;
    // Until it has been read well, every call has to meet its fault.
    this.forget();
    const tables = await readDatabase(change.bytes, this.path);
    this.#known = { ...change, schemas: new Map(tables.map(({ name, schema }) => [name, schema as TableSchema])) };
    return tables;
  }

  async write(commits: readonly TableCommit[]): Promise<void> {
    const { path } = this;
    const tables = commits.map((table) => ({
      ...table,
      schema: (table.schema ?? this.#known?.schemas.get(table.name)) as TableSchema,
    }));
    const bytes = Buffer.from(databaseText(tables));
    this.#requireRoom(bytes.length);
    await onDisk('write', path, async () => {
      await fs.access(path, constants.W_OK).catch(unlessMissing);
      await platform.replaceFile(path, async (temporary) => {
        const file = await fs.open(temporary, 'r+');
        await file
          .writeFile(bytes)
          .then(() => file.sync())
          .finally(() => file.close());
        // As late as can be: an editor takes no lock.
        if ((await this.#change()) || !(await this.holdsLock())) throw overtaken(this.place);
      });
    });
    this.#known = { bytes, schemas: new Map(tables.map(({ name, schema }) => [name, schema])) };
  }

  forget(): void {
    this.#known = undefined;
  }

  close(): void {
    this.forget();
  }

  /** The file, unless it is as it was last read or written. */
  #change(): Promise<Omit<Known, 'schemas'> | undefined> {
    const { path } = this;
    return onDisk('read', path, async () => {
      const [known, signature] = [this.#known, await signatureOf(path)];
      if (known?.signature?.text === signature.text && !known.signature.isTooFresh) return undefined;
      this.#requireRoom(signature.size);
      const bytes = (await fs.readFile(path).catch(unlessMissing)) ?? Buffer.alloc(0);
      if (!known?.bytes.equals(bytes)) return { signature, bytes };
      this.#known = { ...known, signature };
      return undefined;
    });
  }

  #requireRoom(size: number): void {
    if (size <= MOST_BYTES) return;
    throw new StorageFullError(
      `${this.path} may have at most ${MOST_BYTES / 2 ** 20} MiB, and has been left as it is. For more rows, use sqlite().`,
    );
  }
}
