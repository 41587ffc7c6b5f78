import { Worker } from 'node:worker_threads';
import { compareSync } from 'bcryptjs';
import * as decorm from 'decorm';
import {
  column,
  Database,
  DecormError,
  defineModel,
  hash,
  id,
  ModelDefinitionError,
  Repository,
  TransactionError,
  verifyHash,
} from 'decorm';
import { memory, MemoryRepository } from 'decorm/memory';
import { PostgresRepository } from 'decorm/postgres';
import { SqliteRepository } from 'decorm/sqlite';
import { afterThisTest, emptyAdapter, open, synced } from '../../../test/support/backends';

const Note = defineModel('Note', { id: [id(), column('integer')] });

test.each([
  ['memory', MemoryRepository],
  ['sqlite', SqliteRepository],
  ['postgres', PostgresRepository],
])("on %s, a model's repository is the backend's own, cached, by class or name", async (backend, RepositoryClass) => {
  const db = open(await emptyAdapter[backend](), [Note]);
  expect(db.repository(Note)).toBeInstanceOf(RepositoryClass);
  expect(db.repository('Note')).toBe(db.repository(Note));
  expect(() => db.repository('Nte')).toThrow('Did you mean "Note"?');
});

test("a user's own repository can be installed", () => {
  class Notes extends Repository<any> {
    constructor(db) {
      super(Note, db);
    }
  }
  const db = open(memory());
  expect(db.register(Notes)).toBe(db.repository(Note));
  expect(() => db.register({} as any)).toThrow(ModelDefinitionError);
});

test('the default database is looked up at first need, and again once it is closed', async () => {
  afterThisTest(() => Database.setDefault(undefined));
  const notes = new Repository(Note);
  for (const db of [await synced(memory(), [Note]), await synced(memory(), [Note])]) {
    Database.setDefault(db);
    await notes.create({ id: 1 });
    expect(await db.repository(Note).count()).toBe(1);
    await db.close();
  }
});

test('a transaction may read a second database, but not write to it', async () => {
  const [first, second] = [await synced(memory(), [Note]), await synced(memory(), [Note])];
  const both = first.transaction(async () => {
    await first.repository(Note).create({ id: await second.repository(Note).count() });
    await second.repository(Note).create({ id: 1 });
  });
  await expect(both).rejects.toThrow(TransactionError);
  expect([await first.repository(Note).count(), await second.repository(Note).count()]).toEqual([0, 0]);
});

test("a second database's level is never ignored, and 'new' can write to it", async () => {
  const [first, second] = [await synced(memory(), [Note]), await synced(memory(), [Note])];
  await first.transaction(async () => {
    await first.repository(Note).create({ id: 1 });
    await expect(second.transaction(() => 1, { isolation: 'read committed' })).rejects.toThrow('another database');
    await second.transaction(() => second.repository(Note).create({ id: 1 }), { propagation: 'new' });
  });
  expect(await second.repository(Note).count()).toBe(1);
});

test('an unknown transaction option is refused', async () => {
  await expect(open(memory()).transaction(() => 1, { propogation: 'join' } as any)).rejects.toThrow(
    'Did you mean "propagation"?',
  );
});

test('every error has its own code, and a status', () => {
  const kinds = Object.entries<any>(decorm).filter(([, value]) => value.prototype instanceof DecormError);
  expect(
    Object.fromEntries(
      kinds.map(([name, Kind]) => [name, (({ name, code, status }) => `${name} ${code} ${status}`)(new Kind(''))]),
    ),
  ).toEqual({
    ValidationError: 'ValidationError VALIDATION 422',
    CacheMissError: 'CacheMissError CACHE_MISS 504',
    EncryptionError: 'EncryptionError ENCRYPTION 500',
    NotFoundError: 'NotFoundError NOT_FOUND 404',
    ConflictError: 'ConflictError CONFLICT 409',
    UniqueViolationError: 'UniqueViolationError UNIQUE_VIOLATION 409',
    VersionConflictError: 'VersionConflictError VERSION_CONFLICT 409',
    ForeignKeyError: 'ForeignKeyError FOREIGN_KEY 409',
    ForbiddenError: 'ForbiddenError FORBIDDEN 403',
    QueryError: 'QueryError QUERY 400',
    ModelDefinitionError: 'ModelDefinitionError MODEL_DEFINITION 500',
    TransactionError: 'TransactionError TRANSACTION 500',
    MigrationError: 'MigrationError MIGRATION 500',
    ConnectionError: 'ConnectionError CONNECTION 503',
    TimeoutError: 'TimeoutError TIMEOUT 504',
    UnsupportedError: 'UnsupportedError UNSUPPORTED 501',
  });
});

describe('hashing', () => {
  const loginWith = async (options, secret) => {
    const Login = defineModel('Login', { secret: [hash(options)] });
    return (await synced(memory(), [Login])).repository(Login).create({ secret });
  };

  test('bcrypt runs on another thread', async () => {
    const sent = jest.spyOn(Worker.prototype, 'postMessage');
    const login = await loginWith({ cost: 5 }, 'my secret');
    expect([login.secret, compareSync('my secret', login.secret)]).toEqual([
      expect.stringMatching(/^\$2b\$05\$/),
      true,
    ]);
    expect(sent).toHaveBeenCalledTimes(1);
  });

  test('a hasher of your own has no limit of 72 bytes', async () => {
    const hasher = {
      hash: (text) => `len:${text.length}`,
      verify: async (text, stored) => stored === `len:${text.length}`,
    };
    const login = await loginWith({ hasher }, 'x'.repeat(100));
    expect([login.secret, await verifyHash(login, 'secret', 'y'.repeat(100))]).toEqual(['len:100', true]);
  });

  test('nothing verifies against null, and only text can', async () => {
    expect(await verifyHash(await loginWith({ cost: 4 }, null), 'secret', '')).toBe(false);
    expect(await verifyHash(await loginWith({ cost: 4 }, 'undefined'), 'secret', undefined)).toBe(false);
  });
});
