import { QueryError, TimeoutError, TransactionError } from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, pause, range, signal, unchecked } from '../case';
import { noteModel } from './models';

export const rowLocks: Cases = {
  async 'a row lock makes read and write one step, and needs a transaction'({ db, table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'a', count: 0 });
    const lock = 'update';
    const reads = [
      () => notes.read(1, { lock }),
      () => notes.findOneOrFail({ lock }),
      () => notes.query().lock(lock).findOneOrFail(),
    ];
    const add = async (read: (typeof reads)[number]): Promise<unknown> =>
      notes.patch(1, { count: ((await read()).count ?? 0) + 1 });
    await Promise.all([...reads, ...reads, ...reads].map((read) => db.transaction(() => add(read))));
    equal((await notes.read(1)).count, 9);
    for (const read of reads) await rejects(read(), TransactionError);
    for (const query of [{ lock: true }, { skipLocked: true }, { lock, skipLocked: true, noWait: true }]) {
      await db.transaction(() => rejects(notes.find(unchecked(query)), QueryError));
    }
  },

  async 'skipLocked hands each job to one worker, and noWait fails at once'({ db, table }) {
    const notes = await table(noteModel());
    await notes.createAll(range(6).map(() => ({ title: 'job' })));
    const take = async (): Promise<number> => {
      const job = await notes.findOneOrFail({ where: { title: 'job' }, lock: 'update', skipLocked: true });
      await pause(5);
      return (await notes.patch(job.id, { title: 'done' })).id;
    };
    equal((await Promise.all(range(6).map(() => db.transaction(take)))).sort(), [1, 2, 3, 4, 5, 6]);

    const [locked, finish] = [signal(), signal()];
    const holding = db.transaction(() =>
      notes.findById(1, { lock: 'share' }).then(() => (locked.give(), finish.reached)),
    );
    await locked.reached;
    const refusal = await rejects(
      db.transaction(() => notes.findById(1, { lock: 'update', noWait: true })),
      TimeoutError,
    );
    ok(!refusal.message.includes(' ms'), 'it did not wait');
    finish.give();
    await holding;
  },

  async 'a nested one that fails to get its first lock is undone alone'({ db, table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'a' });
    const [locked, finish] = [signal(), signal()];
    const holding = db.transaction(() => notes.patch(1, { count: 1 }).then(() => (locked.give(), finish.reached)));
    await locked.reached;
    await db.transaction(async () => {
      await rejects(
        db.transaction(() => notes.read(1, { lock: 'update', noWait: true })),
        TimeoutError,
      );
      await rejects(
        db.transaction(() => notes.delete(1), { timeout: 30 }),
        TimeoutError,
      );
      finish.give();
      await notes.patch(1, { title: 'b' });
    });
    await holding;
    equal(await notes.pluck('title'), ['b']);
  },
};
