import {
  afterCommit,
  BaseRepository,
  column,
  id,
  Model,
  model,
  transactional,
  TransactionError,
  version,
} from 'decorm';

let events = [];
beforeEach(() => (events = []));

const pause = (milliseconds = 1) => new Promise((resolve) => setTimeout(resolve, milliseconds));

describe('a store with transactions', () => {
  @model()
  @afterCommit(() => events.push('afterCommit'))
  class Item extends Model {
    @id() id!: number;
    @column() label?: string;
    @version() version!: number;
  }

  class Staged extends BaseRepository<Item> {
    rows = new Map();
    constructor() {
      super(Item);
    }
    async begin(options) {
      this.options = options;
      events.push('begin');
      return [];
    }
    async commit(writes) {
      events.push('commit');
      await pause();
      for (const write of writes) write();
    }
    async rollback() {
      events.push('rollback');
    }
    async create(item) {
      if (item.label === 'refused') throw new RangeError();
      return this.update(item);
    }
    async read(key) {
      return this.rows.get(key);
    }
    async update(item) {
      this.handle.push(() => this.rows.set(item.id, item));
      return item;
    }
    async delete(key) {
      return this.read(key);
    }
  }

  class Service {
    @transactional()
    async run(work) {
      return work();
    }
  }

  test('bulk writes are all or nothing', async () => {
    const items = new Staged();
    await expect(items.createAll([{ id: 1 }, { id: 2, label: 'refused' }])).rejects.toThrow(RangeError);
    expect([items.rows.size, events]).toEqual([0, ['begin', 'rollback']]);
  });

  test('calls in a transactional method share one transaction', async () => {
    const items = new Staged();
    await new Service().run(() => Promise.all([items.create({ id: 1 }), items.create({ id: 2 })]));
    expect([items.rows.size, events]).toEqual([2, ['begin', 'commit', 'afterCommit', 'afterCommit']]);
  });

  test('it is told the options, and has timeouts, retries and read-only', async () => {
    const items = new Staged();
    const run = (options, work) => transactional(options)(work, { kind: 'method' })();
    let attempts = 0;
    await run({ isolation: 'serializable', retries: 1 }, async () => {
      await items.create({ id: 1, label: '' });
      if (++attempts === 1) throw new TransactionError('lost', { retryable: true });
    });
    expect([items.options.isolation, events]).toEqual([
      'serializable',
      ['begin', 'rollback', 'begin', 'commit', 'afterCommit'],
    ]);
    await expect(
      run({ timeout: 20 }, () => items.create({ id: 2 }).then(() => new Promise(() => undefined))),
    ).rejects.toThrow('timeout');
    await expect(run({ readOnly: true }, () => items.create({ id: 2 }))).rejects.toThrow('read-only');
    expect(items.rows.size).toBe(1);
  });

  test('a method that is still running keeps its handle, and the rollback waits for it', async () => {
    class Slow extends Staged {
      async create(item) {
        await pause(30);
        events.push(this.handle ? 'written in it' : 'written outside');
        return item;
      }
    }
    const failing = () =>
      Promise.all([new Slow().create({ id: 1 }), pause(10).then(() => Promise.reject(new RangeError()))]);
    await expect(new Service().run(failing)).rejects.toThrow(RangeError);
    expect(events).toEqual(['begin', 'written in it', 'rollback']);
  });

  test('two transactions that lock rows crosswise end in a retryable error at once', async () => {
    const items = new Staged();
    await items.createAll([{ id: 1 }, { id: 2 }]);
    const lockBoth = async (first) => {
      await items.read(first, { lock: 'update' });
      await pause(10);
      await items.read(3 - first, { lock: 'update' });
    };
    const outcomes = await Promise.allSettled([1, 2].map((first) => new Service().run(() => lockBoth(first))));
    expect(outcomes).toMatchObject([{ status: 'fulfilled' }, { reason: { retryable: true } }]);
  });

  test('a nested failure after a write dooms the whole, as the store has no savepoints', async () => {
    const [items, service] = [new Staged(), new Service()];
    const inner = () => service.run(() => items.create({ id: 1 }).then(() => Promise.reject(new RangeError())));
    await expect(service.run(() => inner().catch(() => undefined))).rejects.toThrow(TransactionError);
    expect(items.rows.size).toBe(0);
  });

  test('the version check holds until the commit', async () => {
    const items = new Staged();
    await items.create({ id: 1 });
    const outcomes = await Promise.allSettled(
      ['a', 'b', 'c'].map((label) => items.update({ id: 1, version: 1, label })),
    );
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'rejected']);
  });

  test('two stores share a transaction only if they name one owner', async () => {
    const both = (one, two) => new Service().run(() => one.create({ id: 1 }).then(() => two.create({ id: 2 })));
    await expect(both(new Staged(), new Staged())).rejects.toThrow(TransactionError);
    const connection = {};
    class Shared extends Staged {
      transactionOwner = connection;
    }
    const stores = [new Shared(), new Shared()];
    await both(stores[0], stores[1]);
    expect(stores.map((store) => store.rows.size)).toEqual([1, 1]);
  });
});
