import {
  column,
  Context,
  defineModel,
  id,
  Repository,
  SynchronousLock,
  Transaction,
  transactional,
  TransactionError,
} from 'decorm';
import { memory } from 'decorm/memory';
import { synced } from '../../../test/support/backends';

const Note = defineModel('Note', { id: [id(), column('integer')] });
const pause = (milliseconds = 0) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const failing = () => Promise.reject(new RangeError('no'));

let db, notes, log;
beforeEach(async () => {
  db = await synced(memory(), [Note]);
  notes = db.repository(Note);
  log = [];
});
afterEach(() => Transaction.setLock());

const step =
  (name, milliseconds = 5) =>
  async () => {
    log.push(`${name} starts`);
    await pause(milliseconds);
    log.push(`${name} ends`);
    return name;
  };

describe('a Transaction', () => {
  test('describes itself, and keeps its metadata to itself', () => {
    const transaction = new Transaction('Bank', 'transfer', undefined, [{ user: 1 }]);
    transaction.getMetadata()[0].user = 2;
    expect(transaction.getMetadata()).toEqual([{ user: 1 }]);
    expect([String(transaction), transaction.toString(false)]).toEqual([
      `[${transaction.id}][Transaction][Bank.transfer]`,
      '[Transaction][Bank.transfer]',
    ]);
    expect(() => transaction.fire()).toThrow('has no action');
  });

  test('runs its action once, as a transaction', async () => {
    const good = new Transaction('a', 'b', async () => (await notes.create({ id: 1 }), Transaction.current));
    expect([await good.fire(), await good.fire(), Transaction.current]).toEqual([good, good, undefined]);
    await expect(Transaction.submit(good)).rejects.toThrow(TransactionError);
    await expect(new Transaction('a', 'b', () => notes.create({ id: 2 }).then(failing)).fire()).rejects.toThrow(
      RangeError,
    );
    expect(await notes.pluck('id')).toEqual([1]);
  });

  test('is rolled back by a release with an error, and never drops its action for a view', async () => {
    const released = db.transaction(() => notes.create({ id: 1 }).then(() => Transaction.release(new RangeError())));
    await expect(released).rejects.toThrow(TransactionError);
    const unfired = new Transaction('a', 'b', () => notes.count());
    expect(() => unfired.bindToTransaction(notes).create({ id: 2 })).toThrow('has not begun');
    expect(await unfired.fire()).toBe(0);
  });

  test('runs a bound one as part of itself, and takes over its log', async () => {
    const first = new Transaction('A', 'first', () => notes.create({ id: 1 }));
    const second = first.bindTransaction(new Transaction('B', 'second', () => notes.count()));
    await Transaction.submit(first);
    expect([await second, first.toString(true, true)]).toEqual([1, expect.stringContaining('B.second')]);

    const undone = db.transaction((outer) =>
      outer.bindTransaction(new Transaction('C', 'c', () => notes.create({ id: 2 }))).then(failing),
    );
    await expect(undone).rejects.toThrow(RangeError);
    expect(await notes.count()).toBe(1);
  });

  class Service {
    #notes = notes;
    @transactional()
    async add(...ids) {
      return this.#notes.createAll(ids.map((key) => ({ id: key })));
    }
  }

  test('can be joined from outside its flow, by a view or as a first argument, until it ends', async () => {
    let transaction, finish;
    const running = db.transaction(
      (own) => ((transaction = own), new Promise((_resolve, reject) => (finish = reject))),
    );
    await pause();
    const view = transaction.bindToTransaction({ db, service: new Service() });
    await view.service.add(1);
    await view.db.repository(Note).create({ id: 2 });
    await new Service().add(transaction, 3);
    expect([await view.db.repository(Note).query().count(), await notes.count()]).toEqual([3, 0]);
    expect(transaction.toString(true, true)).toContain('Service.add');
    finish(new RangeError());
    await expect(running).rejects.toThrow(RangeError);
    await expect(view.service.add(4)).rejects.toThrow('has ended');
    expect(await notes.count()).toBe(0);
  });

  test("a view of a user's repository keeps its class and its methods", async () => {
    class Notes extends Repository<any> {
      async addTwo() {
        await this.create({ id: 1 });
        return this.create({ id: 2 });
      }
    }
    await db.transaction(async (transaction) => {
      const view = transaction.bindToTransaction(new Notes(Note, db));
      expect([view instanceof Notes, view.class, (await view.addTwo()).id]).toEqual([true, Note, 2]);
    });
  });
});

describe('the lock', () => {
  test('runs submitted transactions first in, first out, each in its own context', async () => {
    const submit = (name, milliseconds) =>
      Context.run({ name }, () =>
        Transaction.submit(new Transaction('T', name, () => step(Context.current.get('name'), milliseconds)())),
      );
    expect(await Promise.all([submit('a', 20), submit('b', 1), submit('c', 1)])).toEqual(['a', 'b', 'c']);
    expect(log).toEqual(['a starts', 'a ends', 'b starts', 'b ends', 'c starts', 'c ends']);
  });

  test('holds db.transaction only after setLock, and has as many slots as asked', async () => {
    const startsBeforeAnEnd = async () => {
      log = [];
      await Promise.all(['a', 'b', 'c'].map((name) => db.transaction(step(name))));
      return log.findIndex((line) => line.endsWith('ends'));
    };
    expect(await startsBeforeAnEnd()).toBe(3);
    Transaction.setLock(new SynchronousLock(2));
    expect(await startsBeforeAnEnd()).toBe(2);
  });

  test('never makes a transaction wait for its own turn', async () => {
    Transaction.setLock(new SynchronousLock());
    await db.transaction(async (transaction) => {
      await db.transaction(step('new'), { propagation: 'new' });
      await Transaction.push({ run: step('pushed') }, 'run');
      transaction.afterCommit(() => db.transaction(step('after')));
    });
    expect(log.filter((line) => line.endsWith('ends'))).toEqual(['new ends', 'pushed ends', 'after ends']);
  });

  test('lets its hooks run transactions of their own', async () => {
    const audit = (key) => db.transaction(() => notes.create({ id: key }));
    Transaction.setLock(
      new SynchronousLock(
        1,
        () => audit(1),
        () => audit(3),
      ),
    );
    await audit(2);
    expect(await notes.pluck('id')).toEqual([1, 2, 3]);
  });

  test('is given a failure that nobody awaits, and goes on after one in onBegin', async () => {
    const onBegin = (transaction) => (transaction.method === 'refused' ? failing() : undefined);
    Transaction.setLock(new SynchronousLock(1, onBegin, (error) => log.push(error?.message)));
    void Transaction.submit(new Transaction('T', 'fails', failing));
    await expect(Transaction.submit(new Transaction('T', 'refused', step('never')))).rejects.toThrow(RangeError);
    await Transaction.submit(new Transaction('T', 'fine', () => 1));
    expect(log).toEqual(['no', 'no', undefined]);
  });

  test("can be released early, and releasing again frees nobody else's turn", async () => {
    const early = async () => {
      await Transaction.release();
      await pause(5);
      await Transaction.release();
    };
    const all = [early, step('b', 30), step('c')].map((action) =>
      Transaction.submit(new Transaction('T', 't', action)),
    );
    await all[0];
    await Transaction.release();
    await Promise.all(all);
    expect(log).toEqual(['b starts', 'b ends', 'c starts', 'c ends']);

    const doomed = new Transaction('T', 't', () =>
      notes.create({ id: 1 }).then(() => Transaction.release(new RangeError())),
    );
    await expect(Transaction.submit(doomed)).rejects.toThrow(TransactionError);
    expect(await notes.count()).toBe(0);
  });

  test('used directly, holds a turn until it is released', async () => {
    const lock = new SynchronousLock();
    await lock.submit(new Transaction('T', 'a', step('a')));
    const second = lock.submit(new Transaction('T', 'b', step('b')));
    await pause(10);
    expect(log).toHaveLength(2);
    await lock.release();
    expect(await second).toBe('b');
  });

  test('of your own is released once for each transaction, also one that gave up waiting', async () => {
    const waiting = [];
    Transaction.setLock({
      submit: (transaction) => void waiting.push(transaction),
      release: (error) => log.push(error?.name),
    });
    await expect(db.transaction(step('never'), { timeout: 10 })).rejects.toThrow('timeout');
    const second = db.transaction(() => Transaction.release().then(() => 'done'));
    await pause();
    for (const transaction of waiting) transaction.fire();
    expect([await second, log]).toEqual(['done', ['TimeoutError', undefined]]);
  });

  test('push lasts until a trailing callback is called, which hears of the outcome after it', async () => {
    const issuer = {
      add(key, callback) {
        notes
          .create({ id: key })
          .then(() => setTimeout(callback, 5, key === 2 ? new RangeError('no') : undefined, key));
      },
    };
    const callback = async (error, key) => log.push([error?.message, key, await notes.count()]);
    expect(await Transaction.push(issuer, issuer.add, 1, callback)).toBe(1);
    await expect(Transaction.push(issuer, 'add', 2, callback)).rejects.toThrow(RangeError);
    expect(log).toEqual([
      [undefined, 1, 1],
      ['no', undefined, 1],
    ]);
  });
});
