import {
  afterCommit,
  column,
  ConnectionError,
  id,
  Model,
  model,
  onCreate,
  Transaction,
  transactional,
  TransactionError,
  UniqueViolationError,
} from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, collect, pause, signal } from '../case';
import { sandbox } from '../sandbox';
import { noteModel } from './models';

export const closing: Cases = {
  async 'running work finishes, and new work is refused'({ db, table }) {
    const log: string[] = [];
    @model()
    @onCreate(() => pause(20))
    @afterCommit(async () => log.push(`${await notes.count()} notes`))
    class Slow extends Model {
      @id() @column('integer') id!: number;
    }
    const [slow, notes] = [await table(Slow), await table(noteModel())];
    await notes.create({ title: 'first' });
    await db.ping();
    const running = Promise.all([
      notes.create({ title: 'single' }),
      db
        .transaction(() => pause(30).then(() => db.transaction(() => notes.create({ title: 'late' }))))
        .then(() => log.push('committed')),
      slow.create({ id: 1 }),
      notes.modify(1, () => pause(60).then(() => ({ count: 1 }))),
    ]);
    const closed = db.close().then(() => log.push('closed'));
    for (const call of [() => notes.count(), () => db.transaction(() => 1), () => db.ping()])
      await rejects(Promise.resolve().then<unknown>(call), ConnectionError);
    await Promise.all([running, closed, db.close()]);
    equal([log.length, log.at(-1)], [3, 'closed']);
  },

  async 'it waits for a transaction that has yet to use the Database, or is between attempts'({ db, table }) {
    const notes = await table(noteModel());
    class Service {
      attempts = 0;
      @transactional({ retries: 1 })
      async write(): Promise<unknown> {
        await pause(10);
        const note = await notes.create({ title: 'a' });
        if (++this.attempts === 1) throw new TransactionError('lost to another', { retryable: true });
        return note.title;
      }
    }
    equal(await Promise.all([new Service().write(), db.close()]), ['a', undefined]);
  },

  async 'what outlasts the timeout is cut off, and closing from inside is refused'({ db, table }) {
    const notes = await table(noteModel());
    const [written, resume] = [signal(), signal()];
    const stuck = db.transaction(async () => {
      await rejects(db.close(), TransactionError);
      await notes.create({ title: 'lost' });
      written.give();
      await resume.reached;
    });
    await written.reached;
    await db.close({ timeout: 20 });
    resume.give();
    await rejects(stuck, ConnectionError);
  },
};

export const sandboxes: Cases = {
  async 'nothing stays, whether the test passes or fails'({ db, table }) {
    const notes = await table(noteModel());
    equal(await sandbox(db, () => notes.create({ title: 'a' }).then(() => notes.count())), 1);
    await rejects(
      sandbox(db, () => notes.create({ title: 'b' }).then(() => Promise.reject(new RangeError()))),
      RangeError,
    );
    equal(await notes.count(), 0);
  },

  async 'the code inside has transactions of every kind, as outside'({ db, table }) {
    const notes = await table(noteModel());
    const write = (title: string) => () => notes.create({ title, code: title });
    await sandbox(db, async () => {
      ok(Transaction.current === undefined, 'the sandbox is no transaction to the code inside');
      await rejects(db.transaction(write('x'), { propagation: 'mandatory' }), TransactionError);
      await rejects(notes.find({ lock: 'update' }), TransactionError);
      await db.transaction(() => notes.count(), { readOnly: true });
      await db.transaction(write('a'), { isolation: 'serializable', retries: 1 });
      await rejects(write('a')(), UniqueViolationError);
      await rejects(
        db.transaction(() => write('x')().then(write('a')), { propagation: 'join' }),
        UniqueViolationError,
      );
      await db.transaction(async () => {
        await db.transaction(write('b'), { propagation: 'new' });
        await rejects(
          db.transaction(() => write('c')().then(write('a')), { propagation: 'none' }),
          UniqueViolationError,
        );
      });
      await db.transaction((transaction) => transaction.afterCommit(write('d')));
      await Promise.all([db.transaction(write('e')), sandbox(db, write('x'))]);
      equal(
        (await collect(notes.stream({ batchSize: 2 }))).map((note) => note.title),
        ['a', 'b', 'c', 'd', 'e'],
      );
    });
    equal(await notes.count(), 0);
  },
};
