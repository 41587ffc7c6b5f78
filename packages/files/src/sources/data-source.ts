import type { Input, ModelConstructor } from 'decorm';
import type { ImportOptions } from '../import-options';
import type { LiveValue } from './live-value';
import type { Files } from './place';

/** One value somewhere, such as a file of settings. `set` takes `In`. */
export interface DataSource<T, In = T> {
  /** Undefined where there is none. */
  get(): Promise<T | undefined>;
  exists(): Promise<boolean>;
  /** Replaces the value, whole or not at all. */
  set(value: In): Promise<void>;
  /** It is no failure if there is none. */
  delete(): Promise<void>;
  /** The value, kept current until it is closed. `interval` is the milliseconds between looks for others' changes. */
  watch(options?: { readonly interval?: number }): LiveValue<T | undefined>;

  /** Text as JSON. Nothing checks the type that you name; `model` does. */
  json<V = unknown>(): DataSource<V>;
  yaml<V = unknown>(): DataSource<V>;
  /** Text as rows, by the headings of its first line. */
  csv(options?: CsvOptions): CsvSource;
  /** Bytes as their base64, or text that is base64 as its bytes. */
  base64(): Base64Of<T>;
  /** A directory as a tar archive, or an archive as its files. */
  tar(): [T] extends [Files] ? DataSource<Uint8Array> : DataSource<Files, FilesInput>;
  /**
   * An object as a validated instance, or with `[Class]` a list as a list of them.
   *
   * @example
   * const settings = source.file('settings.yaml').yaml().model(Settings);
   */
  model<M extends object>(modelClass: ModelConstructor<M>): DataSource<M, Input<M>>;
  model<M extends object>(list: readonly [ModelConstructor<M>]): DataSource<M[], readonly Input<M>[]>;
  /** Either function may be async. Neither is called where there is no value. */
  map<V>(mapper: { decode(value: T): V | PromiseLike<V>; encode(value: V): In | PromiseLike<In> }): DataSource<V>;
}

/** What `csv()` gives. */
export interface CsvSource extends Omit<DataSource<Record<string, string>[], readonly object[]>, 'model'> {
  /** Each row as a validated instance. */
  model<M extends object>(
    modelClass: ModelConstructor<M> | readonly [ModelConstructor<M>],
  ): DataSource<M[], readonly Input<M>[]>;
}

/** What `base64()` gives. */
export type Base64Of<T> = [T] extends [Uint8Array] ? DataSource<string> : DataSource<Uint8Array>;

/** A file, which can also grow. */
export interface FileSource<T> extends DataSource<T> {
  /** Adds to its end, and creates it if need be. */
  append(value: T): Promise<void>;
}

/** What a directory is set to. Text is stored as UTF-8. */
export type FilesInput = Readonly<Record<string, Uint8Array | string>>;

/** What `csv()` takes. All but `delimiter` are for a `model` that follows. */
export type CsvOptions = Pick<ImportOptions, 'delimiter' | 'decimal' | 'dateOrder' | 'yearsFrom'>;
