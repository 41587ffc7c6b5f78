import { csvMapper, csvModelsMapper, tarMapper } from '#node-sources';
import { type ModelConstructor, ModelDefinitionError, ValidationError } from 'decorm';
import {
  checkOptions,
  declaredPlanOf,
  isBytes,
  isDuration,
  isList,
  Listeners,
  Mutex,
  type Plan,
} from 'decorm/internal';
import type { CsvOptions } from './data-source';
import { type LiveValue, ValueWatcher } from './live-value';
import { base64Mapper, jsonMapper, type Mapper } from './mappers';
import { modelMapper } from './models';
import { type Place, sizeLimitOf } from './place';
import { yamlMapper } from './yaml';

type ModelOrList = ModelConstructor | readonly [ModelConstructor];

function planIn(given: ModelOrList): Plan {
  return declaredPlanOf(isList(given) && given.length === 1 ? given[0] : given, 'model()');
}

/** A place, with what all the sources that are mapped from it share. */
export class Root {
  /** Calls take effect in the order in which they were made, awaited or not. */
  readonly turn = new Mutex();
  readonly onWrite = new Listeners<() => void>('a source');

  constructor(readonly place: Place) {}

  async write(work: () => Promise<void>): Promise<void> {
    await this.turn.run(work);
    for (const listener of this.onWrite.all()) listener();
  }
}

/** The one class behind `DataSource`, which gives it its types. */
export class MappedSource {
  readonly #root: Root;
  readonly #mappers: readonly Mapper[];
  /** Whether its values are bytes, so that a mapper's text has to be encoded for it. Undefined if only they can tell. */
  readonly #isBytes: boolean | undefined;

  constructor(root: Root, mappers: readonly Mapper[], isBytes: boolean | undefined) {
    this.#root = root;
    this.#mappers = mappers;
    this.#isBytes = isBytes;
  }

  async get(): Promise<unknown> {
    const { turn, place } = this.#root;
    return this.#decode(await turn.run(() => place.read()));
  }

  exists(): Promise<boolean> {
    const { turn, place } = this.#root;
    return turn.run(() => place.exists?.() ?? place.read().then((raw) => raw !== undefined));
  }

  set(given: unknown): Promise<void> {
    const { place } = this.#root;
    if (this.#mappers.some(({ keepsPrevious }) => keepsPrevious))
      return this.#root.write(async () => place.write(await this.#encode(given)));
    const encoding = this.#encode(isBytes(given) ? new Uint8Array(given) : given);
    // It may fail while it waits for its turn.
    encoding.catch(() => undefined);
    return this.#root.write(async () => place.write(await encoding));
  }

  delete(): Promise<void> {
    return this.#root.write(() => this.#root.place.remove());
  }

  watch(options: { interval?: number } = {}): LiveValue<unknown> {
    checkOptions('watch', options, ['interval'], ModelDefinitionError);
    const { place, onWrite } = this.#root;
    const { interval = place.interval } = options;
    if (interval !== undefined && !isDuration(interval))
      throw new ModelDefinitionError("watch's interval must be a whole number of milliseconds.");
    return new ValueWatcher({ place, onWrite, interval, decode: (raw) => this.#decode(raw) });
  }

  json(): MappedSource {
    return this.#with(jsonMapper);
  }

  yaml(): MappedSource {
    return this.#with(yamlMapper);
  }

  csv(options: CsvOptions = {}): MappedSource {
    // Only with the model is it known which line is the header, and what a cell means.
    const model = (given: ModelOrList): MappedSource => this.#with(csvModelsMapper(options, planIn(given)));
    return Object.assign(this.#with(csvMapper(options)), { model });
  }

  base64(): MappedSource {
    return this.#with(base64Mapper(this.#isBytes), !this.#isBytes);
  }

  tar(): MappedSource {
    const [first] = this.#mappers;
    // An archive is no text, whichever kind of source it was opened as.
    const from = first?.isDecoding && this.#mappers.length === 1 ? new MappedSource(this.#root, [], true) : this;
    return from.#with(tarMapper(sizeLimitOf('tar()', this.#root.place.maxSize)), !from.#isBytes);
  }

  model(given: ModelOrList): MappedSource {
    return this.#with(modelMapper(planIn(given), isList(given)));
  }

  map(mapper: { decode(value: unknown): unknown; encode(value: unknown): unknown }): MappedSource {
    if (typeof mapper?.decode !== 'function' || typeof mapper.encode !== 'function')
      throw new ModelDefinitionError('map takes two functions: { decode, encode }.');
    return this.#with({ decode: (value) => mapper.decode(value), encode: (value) => mapper.encode(value) });
  }

  #with(mapper: Mapper, isBytes?: boolean): MappedSource {
    const encode: Mapper['encode'] = async (...given) => {
      const encoded = await mapper.encode(...given);
      return typeof encoded === 'string' ? new TextEncoder().encode(encoded) : encoded;
    };
    return new MappedSource(this.#root, [...this.#mappers, this.#isBytes ? { ...mapper, encode } : mapper], isBytes);
  }

  async #decode(raw: unknown, mappers = this.#mappers): Promise<unknown> {
    let value = raw;
    for (const mapper of mappers) if (value !== undefined) value = await mapper.decode(value, this.#root.place.name);
    return value;
  }

  async #encode(given: unknown): Promise<unknown> {
    const { name } = this.#root.place;
    let value = given;
    for (const [position, mapper] of [...this.#mappers.entries()].reverse()) {
      if (value === undefined) break;
      const previous = mapper.keepsPrevious ? await this.#previous(position) : undefined;
      value = await mapper.encode(value, name, previous);
    }
    if (value === undefined)
      throw new ValidationError(`${name} cannot be set to undefined. To remove the value, call delete().`);
    return value;
  }

  /** What is malformed has nothing to keep, and a `set` must be able to mend it. */
  async #previous(mapperCount: number): Promise<unknown> {
    try {
      return await this.#decode(await this.#root.place.read(), this.#mappers.slice(0, mapperCount));
    } catch (error) {
      if (error instanceof ValidationError) return undefined;
      throw error;
    }
  }
}
