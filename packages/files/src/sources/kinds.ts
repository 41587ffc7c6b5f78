import { DirectoryPlace, FilePlace } from '#node-sources';
import { ConnectionError, ModelDefinitionError, ValidationError } from 'decorm';
import { checkOptions, deepCopy, isBytes, isObject, kindOf } from 'decorm/internal';
import type { DataSource, FileSource, FilesInput } from './data-source';
import { MappedSource, Root } from './mapped-source';
import { type Mapper, textMapper } from './mappers';
import { type Files, type Place, sizeLimitOf } from './place';
import { answerAsText, UrlPlace, type UrlSourceOptions } from './url';

const LOOK_MILLISECONDS = 500;

/** What the sources on a disk take. */
export interface DiskSourceOptions {
  /** The most bytes that are read or written. Defaults to 64 MiB. */
  readonly maxSize?: number;
}

/** The shape of `localStorage`. Each method may give a promise. */
export interface TextStorage {
  getItem(key: string): unknown;
  setItem(key: string, value: string): unknown;
  removeItem(key: string): unknown;
}

function limitOf(owner: string, options: DiskSourceOptions, others: readonly string[] = []): number {
  checkOptions(owner, options, ['maxSize', ...others], ModelDefinitionError);
  return sizeLimitOf(owner, options.maxSize);
}

function sourceAt<S>(
  place: Place,
  mappers: readonly Mapper[] = [],
  holdsBytes?: boolean,
  append?: (value: unknown) => Promise<void>,
): S {
  const root = new Root(place);
  const appending = append && { append: (value: unknown) => root.write(() => append(value)) };
  return Object.assign(new MappedSource(root, mappers, holdsBytes), appending) as S;
}

/**
 * Single values, such as settings, wherever they are kept. Mappers turn one into another, both ways.
 *
 * @example
 * const settings = source.file('settings.json').json().model(Settings);
 * await settings.set({ theme: 'dark' });
 */
export const source = {
  /** It keeps a copy of plain data, and gives copies. */
  memory<T = string>(initial?: T): DataSource<T> {
    let held: unknown = deepCopy(initial);
    const place: Place = {
      name: 'The source in memory',
      read: () => Promise.resolve(deepCopy(held)),
      write: (value) => Promise.resolve(void (held = deepCopy(value))),
      remove: () => Promise.resolve((held = undefined)),
    };
    return sourceAt(place, [], isBytes(initial) || undefined);
  },

  /** A text file. It is read as UTF-8, UTF-16 or Windows-1252, whichever it is, and written as UTF-8. */
  file(path: string | URL, options: DiskSourceOptions = {}): FileSource<string> {
    const place = new FilePlace('source.file()', path, limitOf('source.file()', options));
    return sourceAt(place, [textMapper], false, (text) => place.appendText(text));
  },

  /** A file as it is. */
  bytes(path: string | URL, options: DiskSourceOptions = {}): FileSource<Uint8Array> {
    const place = new FilePlace('source.bytes()', path, limitOf('source.bytes()', options));
    return sourceAt(place, [], true, (bytes) => place.append(bytes));
  },

  /** All the files below a folder, by their paths. `set` replaces the folder, with all that is in it. */
  directory(path: string | URL, options: DiskSourceOptions = {}): DataSource<Files, FilesInput> {
    return sourceAt(new DirectoryPlace(path, limitOf('source.directory()', options)));
  },

  /** The text that a GET gives. It is read-only, and a 404 or 410 is no value. */
  url(url: string | URL, options: UrlSourceOptions = {}): DataSource<string> {
    return sourceAt(
      new UrlPlace(url, options, limitOf('source.url()', options, ['headers', 'timeout'])),
      [answerAsText],
      false,
    );
  },

  /** The text under one key of `localStorage`, `sessionStorage`, `AsyncStorage` or the like. */
  storage(storage: TextStorage, key: string): DataSource<string> {
    const methods = ['getItem', 'setItem', 'removeItem'];
    if (
      !isObject(storage) ||
      methods.some((method) => typeof storage[method] !== 'function') ||
      typeof key !== 'string'
    )
      throw new ModelDefinitionError(
        "source.storage() takes a store and a key, as in source.storage(localStorage, 'theme').",
      );
    const name = `The item ${JSON.stringify(key)}`;
    const call = async (work: () => unknown): Promise<unknown> => {
      try {
        return await work();
      } catch (cause) {
        throw new ConnectionError(
          `${name} could not be read or written, and is as it was. The store may be full or forbidden; see this error's cause.`,
          { cause },
        );
      }
    };
    const place: Place = {
      name,
      interval: LOOK_MILLISECONDS,
      read: async () => (await call(() => storage.getItem(key))) ?? undefined,
      remove: async () => void (await call(() => storage.removeItem(key))),
      async write(text) {
        if (typeof text !== 'string')
          throw new ValidationError(`${name} takes text, not ${kindOf(text)}. Add a mapper such as .json().`);
        await call(() => storage.setItem(key, text));
      },
    };
    return sourceAt(place, [], false);
  },
};
