import { Op, QueryError, TimeoutError, Transaction, TransactionError } from 'decorm';
import { equal, includes, ok, rejects } from '../assertions';
import { type Cases, collect, pause, range, signal, unchecked } from '../case';
import { noteModel } from './models';

const never = (): Promise<never> => new Promise(() => undefined);
const clash = (): TransactionError => new TransactionError('lost to another', { retryable: true });

export const transactionOptions: Cases = {
  async 'a wrong option is refused before anything runs'({ db }) {
    const wrong = [
      { isolation: 'read uncommitted' },
      { readOnly: 'yes' },
      { timeout: 0 },
      { timeout: 2 ** 31 },
      { retries: -1 },
      { signal: {} },
    ];
    for (const options of [
      ...wrong,
      { propagation: 'required' },
      { propagation: 'none', readOnly: true },
      { retry: 1 },
      null,
    ]) {
      await rejects(db.transaction(never, unchecked(options)), TransactionError);
    }
  },

  async 'one inside another cannot be more isolated'({ db, table }) {
    const notes = await table(noteModel());
    const inside = (isolation: 'read committed' | 'serializable'): Promise<number> =>
      db.transaction(() => notes.count(), { isolation });
    equal(await db.transaction(() => inside('read committed'), { isolation: 'repeatable read' }), 0);
    await db.transaction(() => rejects(inside('serializable'), TransactionError));
  },

  async 'a read-only one refuses writes and locks, also nested, and the one around it still writes'({ db, table }) {
    const notes = await table(noteModel());
    const tryWrites = async (): Promise<void> => {
      includes((await rejects(notes.create({ title: 'a' }), TransactionError)).message, 'read-only');
      await rejects(
        db.transaction(() => notes.deleteWhere(Op.all), { readOnly: false }),
        TransactionError,
      );
      await rejects(notes.find({ lock: 'share' }), TransactionError);
      equal([await notes.count(), await collect(notes.stream())], [0, []]);
    };
    await db.transaction(tryWrites, { readOnly: true });
    await db.transaction(async () => {
      await db.transaction(tryWrites, { readOnly: true, propagation: 'join' });
      await notes.create({ title: 'kept' });
    });
    equal(await notes.pluck('title'), ['kept']);
  },

  async 'a timeout or a signal rolls it back without waiting for its code'({ db, table }) {
    const notes = await table(noteModel());
    const [resume, done, controller] = [signal(), signal(), new AbortController()];
    let late: unknown;
    const timed = db.transaction(
      async () => {
        await notes.create({ title: 'lost' }).catch(() => undefined);
        await resume.reached;
        late = await notes.create({ title: 'late' }).catch((error: unknown) => error);
        done.give();
      },
      { timeout: 100 },
    );
    includes((await rejects(timed, TimeoutError)).message, '100 ms');
    resume.give();
    await done.reached;
    ok(late instanceof TransactionError, 'a later call is refused');

    const stop = (): Promise<never> => (controller.abort(new RangeError()), never());
    await rejects(
      db.transaction(() => notes.create({ title: 'lost' }).then(stop), { signal: controller.signal }),
      RangeError,
    );
    await rejects(db.transaction(never, { signal: controller.signal }), RangeError);
    equal(await notes.count(), 0);
  },

  async 'a timeout also ends a transaction that is never idle'({ db, table }) {
    const notes = await table(noteModel());
    const busy = async (): Promise<void> => {
      for (let i = 0; i < 100_000; i++) await notes.create({ title: 'lost' });
    };
    await rejects(db.transaction(busy, { timeout: 30 }), TimeoutError);
    equal(await notes.count(), 0);
  },

  async 'a nested one that times out is undone alone'({ db, table }) {
    const notes = await table(noteModel());
    await db.transaction(async () => {
      await notes.create({ title: 'kept' });
      await rejects(
        db.transaction(() => notes.create({ title: 'lost' }).then(never), { timeout: 50 }),
        TimeoutError,
      );
      await notes.create({ title: 'kept too' });
    });
    equal(await notes.pluck('title'), ['kept', 'kept too']);
  },

  async 'a signal stops a call that waits for a lock, and every kind of call takes one'({ db, table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'a' });
    const [locked, finish, controller] = [signal(), signal(), new AbortController()];
    const holding = db.transaction(() => notes.patch(1, { count: 1 }).then(() => (locked.give(), finish.reached)));
    await locked.reached;
    const options = { signal: controller.signal };
    const waiting = [notes.patch(1, { title: 'lost' }, options), db.transaction(() => notes.delete(1), options)].map(
      (call) => rejects(call, RangeError),
    );
    await pause(50);
    controller.abort(new RangeError());
    await Promise.all(waiting);
    finish.give();
    await holding;
    for (const call of [
      () => notes.find(options),
      () => notes.findById(1, options),
      () => notes.count(Op.all, options),
      () => notes.query().signal(controller.signal).exists(),
      () => notes.pluck('id', options),
      () => notes.paginate(options),
      () => collect(notes.stream(options)),
      () => notes.createAll([{ title: 'lost' }], options),
      () => notes.upsert({ id: 1, title: 'lost' }, options),
      () => notes.deleteWhere(Op.all, options),
      () => db.ping(options),
    ]) {
      await rejects(call(), RangeError);
    }
    await rejects(notes.find(unchecked({ signal: true })), QueryError);
    equal((await notes.patch(1, { count: 2 })).title, 'a');
  },

  async 'retries run the outermost one again, only when asked and only after a clash'({ db, table }) {
    const notes = await table(noteModel());
    let [runs, commits] = [0, 0];
    const failing = (times: number, error: () => Error) => async (transaction: Transaction) => {
      transaction.afterCommit(() => commits++);
      await notes.create({ title: 'once' });
      await db.transaction(() => (++runs <= times ? Promise.reject(error()) : undefined), { retries: 9 });
    };
    await rejects(db.transaction(failing(1, clash)), TransactionError);
    await rejects(
      db.transaction(
        failing(2, () => new RangeError()),
        { retries: 9 },
      ),
      RangeError,
    );
    await rejects(db.transaction(failing(9, clash), { retries: 1 }), TransactionError);
    equal(runs, 4);
    await db.transaction(
      failing(6, () => new Error('wrapped', { cause: clash() })),
      { retries: 2 },
    );
    equal([runs, commits, await notes.count()], [7, 1, 1]);
  },

  async 'serializable ones with retries lose no update'({ db, table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'a', count: 0 });
    const add = async (): Promise<unknown> => notes.patch(1, { count: ((await notes.read(1)).count ?? 0) + 1 });
    await Promise.all(range(8).map(() => db.transaction(add, { isolation: 'serializable', retries: 20 })));
    equal((await notes.read(1)).count, 8);
  },

  async 'after-commit work runs outside the transaction, and never for a savepoint that was undone'({
    db,
    table,
    reported,
  }) {
    const notes = await table(noteModel());
    const log: unknown[] = [];
    const later = (label: string): void =>
      Transaction.current?.afterCommit(async () => log.push(label, Transaction.current, await notes.count()));
    const ended = await db.transaction(async (transaction) => {
      await db.transaction(() => later('nested'));
      await rejects(
        db.transaction(() => (later('undone'), Promise.reject(new RangeError()))),
        RangeError,
      );
      transaction.afterCommit(() => Promise.reject(new RangeError()));
      await notes.create({ title: 'a' });
      equal(log, []);
      return transaction;
    });
    equal([log, reported.length], [['nested', undefined, 1], 1]);
    await rejects(
      Promise.resolve().then(() => ended.afterCommit(never)),
      TransactionError,
    );
  },
};
