import { currentFrame } from '../context/frame';
import type { Database } from '../database/database';
import { linkOf } from '../database/inspect';
import type { DatabaseLink } from '../database/link';
import { column, id } from '../decorators/column';
import { defineModel } from '../decorators/define-model';
import { QueryError, UnsupportedError } from '../errors/errors';
import type { ModelConstructor } from '../metadata/options';
import { planOf } from '../plan/compile-plan';
import { tableOf } from '../plan/compile-table';
import { escapeLike } from '../query/like';
import { Op } from '../query/op';
import type { Repository } from '../repository/repository';
import type { JsonValue } from '../values/json';
import { isList, isPlainObject, kindOf } from '../values/kinds';
import { textProblem, utf8Length } from '../values/text';

/** JSON values by text keys. Its calls join the ambient transaction, and each is all or nothing. */
export interface KeyValueStore<T = JsonValue> {
  /** Undefined where there is none. */
  get(key: string): Promise<T | undefined>;
  set(key: string, value: T): Promise<void>;
  /** Says whether there was one. */
  delete(key: string): Promise<boolean>;
  /** In the order of their code points. In the pattern, `*` is any text, `?` any character, and `\` escapes. */
  keys(pattern?: string): Promise<string[]>;
  /** In the order of the keys. */
  getMany(keys: readonly string[]): Promise<(T | undefined)[]>;
  setMany(entries: Readonly<Record<string, T>> | Iterable<readonly [string, T]>): Promise<void>;
  /** Gives how many there were. */
  deleteMany(keys: readonly string[]): Promise<number>;
}

export const KEY_VALUES_TABLE = 'decorm_key_values';

/** PostgreSQL indexes a row's key only up to about 2,700 bytes. */
const LONGEST = 1024;

interface Entry {
  store: string;
  key: string;
  value: unknown;
}

let entryClass: ModelConstructor<Entry> | undefined;

/** The Databases that are known to have the table. */
const ready = new WeakSet<DatabaseLink>();

function checked(subject: string, text: unknown): string {
  const problem =
    typeof text !== 'string'
      ? `must be a string, not ${kindOf(text)}`
      : utf8Length(text) > LONGEST
        ? `must have at most ${LONGEST} bytes`
        : textProblem(text);
  if (problem) throw new QueryError(`${subject} of a key-value store ${problem}.`);
  return text as string;
}

function checkedKeys(keys: unknown): string[] {
  if (isList(keys)) return Array.from(keys, (key) => checked('A key', key));
  throw new QueryError(`A key-value store takes its keys as an array, not ${kindOf(keys)}.`);
}

function entriesOf(given: unknown): [string, unknown][] {
  const isIterable = typeof given === 'object' && given !== null && Symbol.iterator in given;
  const entries = isIterable
    ? [...(given as Iterable<unknown>)]
    : isPlainObject(given)
      ? Object.entries(given)
      : [given];
  return entries.map((entry) => {
    if (!isList(entry)) throw new QueryError('setMany takes an object, a Map, or a list of [key, value].');
    if (entry[1] === undefined)
      throw new QueryError('A key-value store cannot keep undefined. Use null, or delete the key.');
    return [checked('A key', entry[0]), entry[1]];
  });
}

/**
 * A named store of values in the Database. All such stores share one table, which the first write creates if it is missing.
 *
 * @example
 * const flags = keyValueStore<boolean>(db, 'flags');
 * await flags.set('checkout:new', true);
 */
export function keyValueStore<T = JsonValue>(database: Database, name: string): KeyValueStore<T> {
  const [link, store] = [linkOf(database), checked('The name', name)];
  if (link.farSide)
    throw new UnsupportedError(
      "A key-value store has no access rules, so no server serves it. Use the server's Database, or a local one.",
    );
  const text = (): ReturnType<typeof id>[] => [id(), column('string', { collation: 'binary' })];
  const modelClass = (entryClass ??= defineModel(
    'DecormKeyValue',
    { store: text(), key: text(), value: [column('json')] },
    { table: KEY_VALUES_TABLE },
  ) as ModelConstructor<Entry>);
  const repository = database.repository(modelClass);

  async function hasTable(): Promise<boolean> {
    if (ready.has(link)) return true;
    const isThere = await database.hasTable(modelClass);
    // A transaction may yet take the table back.
    if (isThere && !currentFrame().unit) ready.add(link);
    return isThere;
  }

  async function writable(): Promise<Repository<Entry>> {
    const create = (): Promise<void> =>
      link.send(currentFrame(), 'write', (adapter, scope) => adapter.schema.sync([tableOf(planOf(modelClass))], scope));
    if (!(await hasTable())) await database.transaction(create);
    return repository;
  }

  async function getMany(given: readonly string[]): Promise<(T | undefined)[]> {
    const keys = checkedKeys(given);
    const found = (await hasTable()) ? await repository.find({ where: { store, key: Op.in(keys) } }) : [];
    const values = new Map(found.map(({ key, value }) => [key, value as T]));
    return keys.map((key) => values.get(key));
  }

  async function deleteMany(given: readonly string[]): Promise<number> {
    const keys = checkedKeys(given);
    return (await hasTable()) ? repository.deleteWhere({ store, key: Op.in(keys) }) : 0;
  }

  return {
    getMany,
    deleteMany,
    get: async (key) => (await getMany([key]))[0],
    delete: async (key) => (await deleteMany([key])) > 0,
    async set(key, given) {
      const [[, value] = []] = entriesOf([[key, given]]);
      await (await writable()).upsert({ store, key, value });
    },
    async setMany(given) {
      // In one order, so that two of these cannot each hold a row that the other needs next.
      const sorted = [...new Map(entriesOf(given))].sort(([left], [right]) => (left < right ? -1 : 1));
      await (await writable()).upsertAll(sorted.map(([key, value]) => ({ store, key, value })));
    },
    async keys(pattern = '*') {
      const like = checked('A pattern', pattern).replace(/\\(.)|./gsu, (character, escaped?: string) =>
        character === '*' ? '%' : character === '?' ? '_' : escapeLike(escaped ?? character),
      );
      return (await hasTable())
        ? repository.pluck('key', { where: { store, key: Op.like(like) }, order: { key: 'asc' } })
        : [];
    },
  };
}
