import {
  afterAny,
  BaseRepository,
  check,
  column,
  Context,
  Database,
  embedded,
  hash,
  hidden,
  id,
  minlength,
  Model,
  model,
  ModelDefinitionError,
  NotFoundError,
  onAny,
  Op,
  Repository,
  required,
  transient,
  UnsupportedError,
  ValidationError,
  verifyHash,
  version,
  VersionConflictError,
} from 'decorm';
import { memory } from 'decorm/memory';
import { afterThisTest, synced } from '../../../test/support/backends';

let events = [];
beforeEach(() => (events = []));

const pause = (milliseconds = 1) => new Promise((resolve) => setTimeout(resolve, milliseconds));

@model({ table: false })
class Card extends Model {
  @hidden() @column('string') number!: string;
  @column('timestamp') expires!: Date;
}

@model()
@onAny((context) => events.push(`on.${context.operation}`))
@afterAny((context) => events.push(`after.${context.operation}`))
class User extends Model {
  @id() id!: number;
  @required() name!: string;
  @minlength(8) @hash({ cost: 4 }) password?: string;
  @column('json') tags?: string[];
  @column('bigint') points?: bigint;
  @embedded(() => Card) card?: Card;
  @column('string', { codec: { encode: (n: number) => `#${n}`, decode: (text: string) => Number(text.slice(1)) } })
  rank?: number;
  @check(Op.or(Op.isNull(), Op.gte(0))) @column('integer') age?: number;
  @transient() note?: string;
  @version() version!: number;
}

function storeOn(Base, pack = (user) => user, unpack = (row) => row) {
  return class UserStore extends Base<User> {
    #rows = new Map();
    received = [];
    constructor() {
      super(User);
    }
    get size() {
      return this.#rows.size;
    }
    async create(user, ...args) {
      this.received.push([user, ...args]);
      this.#rows.set(user.id, pack(user));
      return user;
    }
    async read(key) {
      await pause();
      if (!this.#rows.has(key)) throw new NotFoundError(`No user ${key}`);
      return unpack(this.#rows.get(key));
    }
    async update(user) {
      await pause();
      this.#rows.set(user.id, pack(user));
      return user;
    }
    async delete(key) {
      await pause();
      const user = await this.read(key);
      this.#rows.delete(key);
      return user;
    }
  } as any;
}

describe.each([
  ['BaseRepository', BaseRepository],
  ['Repository without a database', Repository],
])('a store on %s', (_name, Base) => {
  const Store = storeOn(Base);

  test('a call runs the lifecycle once, and calls among the storage methods are plain', async () => {
    class Logged extends Store {
      async create(user, ...args) {
        await pause();
        return super.create(user, ...args);
      }
    }
    const users = new Logged();
    const created = await users.create({ id: 0, name: 'a', password: 'my secret' });
    expect(await verifyHash(await users.update({ ...created, name: 'b' }), 'password', 'my secret')).toBe(true);
    expect(await users.delete(0)).toMatchObject({ name: 'b', version: 2 });
    expect(events).toEqual(['on.create', 'after.create', 'on.update', 'after.update', 'on.delete', 'after.delete']);
    await expect(users.read(0)).rejects.toThrow('No user 0');
    await expect(users.update(created)).rejects.toThrow(NotFoundError);
  });

  test.each([
    ['the model itself', undefined, undefined],
    ['a spread', (user) => ({ ...user }), undefined],
    ['JSON', JSON.stringify, JSON.parse],
    ['a structured clone', structuredClone, structuredClone],
  ])('keeping %s keeps every field, and callers cannot edit it', async (_form, pack, unpack) => {
    const users = new (storeOn(Base, pack, unpack))();
    const values = {
      id: 1,
      name: 'a',
      tags: ['x'],
      points: 2n ** 60n,
      rank: 3,
      card: { number: '4242', expires: new Date(9) },
    };
    const created = await users.create({ ...values, password: 'my secret', note: 'not stored' });
    expect(users.received[0][0]).not.toHaveProperty('note');
    created.tags.push('y');
    (await users.read(1)).card.expires.setTime(0);
    const user = await users.read(1);
    expect(user).toBeInstanceOf(User);
    expect(user).toMatchObject({ ...values, age: null });
    expect(await verifyHash(user, 'password', 'my secret')).toBe(true);
    expect(JSON.stringify(user)).not.toMatch(/\$2b\$|4242/);
    expect((await users.update({ id: 1, version: 1, name: 'b' })).password).toBe(user.password);
  });

  test('of 20 concurrent updates from one version, one succeeds', async () => {
    const users = new Store();
    await users.create({ id: 1, name: 'first' });
    const outcomes = await Promise.allSettled(
      Array.from({ length: 20 }, (_, n) => users.update({ id: 1, version: 1, name: `${n}` })),
    );
    expect(outcomes.filter(({ reason }: any) => reason instanceof VersionConflictError)).toHaveLength(19);
    expect((await users.read(1)).version).toBe(2);
  });

  test('a delete cannot be undone by an update that was under way', async () => {
    const users = new Store();
    await users.create({ id: 1, name: 'a' });
    await Promise.allSettled([users.update({ id: 1, version: 1, password: 'takes a while' }), users.delete(1)]);
    expect(users.size).toBe(0);
  });

  test('bulk methods loop over the single ones, after validating everything', async () => {
    const users = new Store();
    await expect(users.createAll([{ id: 1, name: 'a' }, { id: 2 }])).rejects.toMatchObject({
      index: 1,
      name: 'ValidationError',
    });
    await expect(
      users.createAll([
        { id: 1, name: 'a' },
        { id: 2, name: 'b', age: -1 },
      ]),
    ).rejects.toMatchObject({ errors: { age: {} } });
    expect(users.size).toBe(0);
    await users.createAll([
      { id: 2, name: 'b' },
      { id: 1, name: 'a' },
    ]);
    const changed = await users.updateAll(
      (await users.readAll([1, 2])).map((user) => ({ ...user, name: `${user.name}!` })),
    );
    expect(changed.map((user) => user.name)).toEqual(['a!', 'b!']);
    await expect(users.deleteAll([1, 9])).rejects.toMatchObject({ index: 1, name: 'NotFoundError' });
    expect((await users.deleteAll([2, 1])).map((user) => user.id)).toEqual([2, 1]);
  });

  test('extra arguments pass through, and end in a Context', async () => {
    const users = new Store();
    const context = new Context();
    await users.create({ id: 1, name: 'a' }, 'extra');
    await users.createAll([{ id: 2, name: 'a' }], 'extra', context);
    expect(users.received.map(([, ...args]) => args)).toEqual([
      ['extra', expect.any(Context)],
      ['extra', context],
    ]);
    expect(users.received[1][2]).toBe(context);
  });

  test('a Prefix that forgets super loses only the handlers', async () => {
    class Forgetful extends Store {
      async createPrefix(user) {
        return [user, 'from the prefix'];
      }
    }
    const users = new Forgetful();
    await expect(users.create({ id: 1, name: 'a', password: 'short' })).rejects.toThrow(ValidationError);
    const [user] = await users.createAll([{ id: 1, name: 'a', password: 'my secret' }]);
    expect([user.version, await verifyHash(user, 'password', 'my secret'), events]).toEqual([
      1,
      true,
      ['after.create'],
    ]);
    expect(users.received[0][1]).toBe('from the prefix');
  });

  test('bulk hooks, bulk methods and merge can be overridden', async () => {
    class Picky extends Store {
      createAllPrefix(models, ...args) {
        return super.createAllPrefix(
          models.filter((user) => user.name !== 'skipped').map((user) => ({ ...user })),
          ...args,
        );
      }
      async createAll(models, ...args) {
        events.push(`storing ${models.length} at version ${models[0].version}`);
        return super.createAll(models, ...args);
      }
      async createAllSuffix(results, context) {
        return (await super.createAllSuffix(results, context)).reverse();
      }
      merge(old, next) {
        return super.merge(old, { ...next, tags: [...old.tags, ...next.tags] });
      }
    }
    const users = new Picky();
    const created = await users.createAll([
      { id: 1, name: 'a', tags: ['x'], password: 'my secret' },
      { id: 2, name: 'skipped' },
      { id: 3, name: 'c' },
    ]);
    expect(created.map((user) => user.id)).toEqual([3, 1]);
    expect(events).toEqual(['on.create', 'on.create', 'storing 2 at version 1', 'after.create', 'after.create']);
    const merged = await users.update({ id: 1, version: 1, tags: ['y'] });
    expect([merged.tags, merged.password]).toEqual([['x', 'y'], created[1].password]);
  });

  test('it describes itself', () => {
    const users = new Store();
    expect([users.class, users.pk, users.pkProps.type, `${users}`]).toEqual([User, 'id', 'integer', 'User Repository']);
  });
});

test('a Repository that stores its own rows has every write by key, even beside a default database', async () => {
  Database.setDefault(await synced(memory(), []));
  afterThisTest(() => Database.setDefault(undefined));
  const users = new (storeOn(Repository))();
  await Promise.all(Array.from({ length: 10 }, () => users.upsert({ id: 1, name: 'a', age: Op.increment(1) })));
  await Promise.all(Array.from({ length: 10 }, () => users.modify(1, (user) => user.age++)));
  expect(await users.patch(1, { name: 'b' })).toMatchObject({ name: 'b', age: 20, version: 21 });
  expect([await users.findById(2), users.received.length]).toEqual([undefined, 1]);
  for (const call of [
    users.updateWhere(Op.all, { name: 'c' }),
    users.deleteWhere(Op.all),
    users.find(),
    users.count(),
  ]) {
    await expect(call).rejects.toThrow(UnsupportedError);
  }
});

test('storage methods written as properties are refused, since they would skip validation', () => {
  class Arrows extends (BaseRepository as any) {
    create = async (user) => user;
  }
  expect(() => new Arrows(User)).toThrow(ModelDefinitionError);
});
