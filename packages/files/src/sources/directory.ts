import { constants, promises as fs } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join, relative } from 'node:path';
import { TimeoutError, ValidationError } from 'decorm';
import { platform, quoteName } from 'decorm/internal';
import { absolutePath, onDisk, unlessMissing } from '../disk';
import { FileLock } from '../file-lock';
import { signatureOf } from '../file-signature';
import { checkedFiles, MOST_FILES, tooManyFiles } from './file-names';
import { type Files, type Place, requireSize } from './place';

const LOOK_MILLISECONDS = 1000;
const WAIT_MILLISECONDS = 30_000;
const MOST_ATTEMPTS = 1000;

/** Where the old folder is between the two renames that replace it. A write that was killed there leaves it as the value. */
const previousOf = (path: string): string => `${path}.decorm-previous`;

/** All the files below a folder, as one value. */
export class DirectoryPlace implements Place {
  readonly name: string;
  readonly interval = LOOK_MILLISECONDS;

  constructor(
    path: unknown,
    readonly maxSize: number,
  ) {
    this.name = absolutePath('source.directory()', path);
  }

  read(): Promise<Files | undefined> {
    return onDisk('read', this.name, async () => {
      for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        const found = await this.#find();
        if (!found) return undefined;
        const files = await this.#readAll(found.path).catch(unlessMissing);
        // A write may have put another folder in its place meanwhile.
        if (files && (await this.#find())?.identity === found.identity) return files;
      }
      throw new TimeoutError(`${this.name} kept changing while it was read. Try again later.`);
    });
  }

  async write(value: unknown): Promise<void> {
    const files = checkedFiles(this.name, value, this.maxSize);
    await this.#replace(async (folder) => {
      // What was private stays so.
      const keepMode = async (path: string): Promise<void> => {
        const old = await fs.lstat(join(this.name, path)).catch(() => undefined);
        const made = join(folder, path);
        if (old && !old.isSymbolicLink() && old.isFile() === (await fs.stat(made)).isFile())
          await fs.chmod(made, old.mode | (old.isFile() ? 0 : 0o700));
      };
      const folders = new Set(['.']);
      for (const [path, bytes] of files) {
        await fs.mkdir(join(folder, dirname(path)), { recursive: true });
        for (let above = dirname(path); !folders.has(above); above = dirname(above)) {
          folders.add(above);
          await keepMode(above);
        }
        const file = await fs.open(join(folder, path), 'wx');
        await keepMode(path)
          .then(() => file.writeFile(bytes))
          .then(() => file.sync())
          .finally(() => file.close());
      }
      for (const one of folders) await platform.syncFolder(join(folder, one));
    });
  }

  async remove(): Promise<void> {
    if (await this.exists()) await this.#replace(undefined);
  }

  exists(): Promise<boolean> {
    return onDisk('read', this.name, async () => (await this.#find()) !== undefined);
  }

  signature(): Promise<string | undefined> {
    const ofFiles = async (): Promise<string | undefined> => {
      const found = await this.#find();
      if (!found) return '';
      const paths = await this.#list(found.path);
      const signatures = await Promise.all(paths.map((path) => signatureOf(join(found.path, path))));
      return signatures.some(({ isTooFresh }) => isTooFresh) ? undefined : JSON.stringify([paths, signatures]);
    };
    return onDisk('read', this.name, () => ofFiles().catch(unlessMissing));
  }

  async #find(): Promise<{ path: string; identity: string } | undefined> {
    const { name } = this;
    for (const path of [name, previousOf(name), name]) {
      const found = await fs.stat(path).catch(unlessMissing);
      if (found && !found.isDirectory())
        throw new ValidationError(`${name} is a file. Name a folder, or use source.file().`);
      if (found) return { path, identity: [found.ino, found.birthtimeMs].join() };
    }
    return undefined;
  }

  async #list(root: string): Promise<string[]> {
    const [folders, files] = [[''], [] as string[]];
    for (const folder of folders) {
      for await (const entry of await fs.opendir(join(root, folder))) {
        const path = folder + entry.name;
        if (entry.name.includes('\ufffd') && !(await fs.lstat(join(root, path)).catch(unlessMissing)))
          throw new ValidationError(`${this.name} has ${quoteName(path)}, whose name is not UTF-8. Rename it.`);
        if (entry.isDirectory()) folders.push(`${path}/`);
        else if (entry.isFile()) files.push(path);
        else
          throw new ValidationError(
            `${this.name} has ${quoteName(path)}, a link or a device, which is not followed. Remove it.`,
          );
        if (files.length + folders.length - 1 > MOST_FILES) throw tooManyFiles(this.name);
      }
    }
    return files.sort();
  }

  async #readAll(root: string): Promise<Files> {
    const files: [string, Uint8Array][] = [];
    let size = 0;
    for (const path of await this.#list(root)) {
      const file = await fs.open(join(root, path), constants.O_RDONLY | constants.O_NOFOLLOW);
      try {
        requireSize(this.name, (size += (await file.stat()).size), this.maxSize);
        files.push([path, new Uint8Array(await file.readFile())]);
      } finally {
        await file.close();
      }
    }
    return Object.fromEntries(files);
  }

  /** The new files go into a fresh folder, where no link can be in their way. */
  #replace(fill: ((folder: string) => Promise<void>) | undefined): Promise<void> {
    const { name } = this;
    return onDisk('write', name, async () => {
      await this.#find();
      await requireOwnFolder(name);
      const lock = await FileLock.take(name, WAIT_MILLISECONDS);
      if (!lock)
        throw new TimeoutError(
          `Another process has been writing to ${name} for ${WAIT_MILLISECONDS} ms. Try again later.`,
        );
      const { path } = lock;
      const [fresh, previous] = [`${path}.${crypto.randomUUID().slice(0, 8)}.partial`, previousOf(path)];
      const clear = (folder: string): Promise<void> => fs.rm(folder, { recursive: true, force: true });
      try {
        if (await fs.stat(path).catch(unlessMissing)) await clear(previous);
        else await fs.rename(previous, path).catch(unlessMissing);
        const old = await fs.stat(path).catch(unlessMissing);
        if (fill) {
          await fs.mkdir(fresh, { mode: old?.mode });
          await fill(fresh);
          if (old) await fs.rename(path, previous);
        }
        // To delete, the folder goes where a write that was killed would have left its own.
        await (fill ? fs.rename(fresh, path) : fs.rename(path, fresh).catch(unlessMissing));
        await platform.syncFolder(dirname(path));
        await fs.rename(previous, fresh).catch(unlessMissing);
      } finally {
        await clear(fresh).finally(() => lock.release());
      }
    });
  }
}

/** A path from an unset variable is easily one of these, and a write removes all that it does not bring. */
async function requireOwnFolder(path: string): Promise<void> {
  const real = (await fs.realpath(path).catch(unlessMissing)) ?? path;
  const isInside = (other: string): boolean =>
    !/^\.\.([/\\]|$)/.test(relative(real, other)) && !isAbsolute(relative(real, other));
  if (![process.cwd(), homedir()].some(isInside)) return;
  throw new ValidationError(
    `${path} holds the working or the home folder, so it is not replaced. Give the source a folder of its own.`,
  );
}
