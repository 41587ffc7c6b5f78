import { type Repository, transactional, TransactionError, UniqueViolationError, VersionConflictError } from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, pause, range, refused, signal } from '../case';
import { type Note, noteModel } from './models';

async function titlesOf(notes: Repository<Note>): Promise<string[]> {
  return (await notes.find()).map((note) => note.title).sort();
}

export const transactions: Cases = {
  async 'one that resolves commits, and one that rejects leaves nothing'({ db, table }) {
    const notes = await table(noteModel());
    equal(
      await db.transaction(async () => (await notes.createAll([{ title: 'a' }, { title: 'b', code: 'b' }])).length),
      2,
    );
    const before = await notes.find();
    const failing = db.transaction(async () => {
      await notes.patch(1, { title: 'changed' });
      await notes.delete(2);
      await notes.create({ title: 'c', code: 'b' });
      equal(await titlesOf(notes), ['c', 'changed']);
      throw new RangeError();
    });
    await rejects(failing, RangeError);
    equal([await notes.find(), await notes.count({ code: 'b' })], [before, 1]);
  },

  async 'a transactional method rejects with whatever it throws'({ table }) {
    const notes = await table(noteModel());
    class Service {
      readonly prefix = 'by';

      @transactional()
      async write(thrown?: unknown): Promise<string> {
        const { title } = await notes.create({ title: `${this.prefix} the service` });
        if (thrown !== undefined) throw thrown as Error;
        return title;
      }
    }
    equal(await new Service().write('just text').catch((reason: unknown) => reason), 'just text');
    equal([await new Service().write(), await notes.count()], ['by the service', 1]);
  },

  async 'a nested one is undone alone, or with the outer one'({ db, table }) {
    const notes = await table(noteModel());
    const nested = (title: string, fails: boolean): Promise<void> =>
      db.transaction(async () => {
        await notes.create({ title });
        await pause(2);
        await notes.create({ title });
        if (fails) throw new RangeError();
      });
    await rejects(
      db.transaction(() => nested('inner', false).then(() => Promise.reject(new RangeError()))),
      RangeError,
    );
    equal(await titlesOf(notes), []);
    await db.transaction(async () => {
      const sideBySide = [
        nested('lost', true),
        notes.create({ title: 'outer' }),
        nested('kept', false),
        nested('lost', true),
      ];
      equal(
        (await Promise.allSettled(sideBySide)).map(({ status }) => status),
        ['rejected', 'fulfilled', 'fulfilled', 'rejected'],
      );
    });
    equal(await titlesOf(notes), ['kept', 'kept', 'outer']);
  },

  async 'a failed statement dooms the innermost one, even if it is caught'({ db, table }) {
    const notes = await table(noteModel());
    const clash = (): Promise<unknown> => notes.create({ title: 'clash', code: 'taken' });
    await notes.create({ title: 'first', code: 'taken' });
    const doomed = db.transaction(async () => {
      await notes.create({ title: 'lost' });
      await rejects(clash(), UniqueViolationError);
      await rejects(notes.count(), TransactionError);
    });
    ok(
      (await rejects(doomed, TransactionError)).cause instanceof UniqueViolationError,
      'the cause is the failed statement',
    );
    await db.transaction(async () => {
      await rejects(db.transaction(clash), UniqueViolationError);
      await refused(notes.create({}), { title: ['required'] });
      await rejects(notes.updateAll([{ id: 1, version: 9, title: 'x' }]), VersionConflictError);
      await notes.create({ title: 'kept' });
    });
    equal(await titlesOf(notes), ['first', 'kept']);
  },

  async 'a joined one that fails after writing dooms the outer one'({ db, table }) {
    const notes = await table(noteModel());
    const joined = (): Promise<unknown> =>
      db.transaction(() => notes.create({ title: 'a' }).then(() => Promise.reject(new RangeError())), {
        propagation: 'join',
      });
    await rejects(
      db.transaction(() => rejects(joined(), RangeError)),
      TransactionError,
    );
    equal(await notes.count(), 0);
  },

  async 'statements that come after the end never run'({ db, table }) {
    const notes = await table(noteModel());
    let late: Promise<unknown>[] = [];
    const failing = db.transaction(async () => {
      await notes.create({ title: 'early' });
      const nested = db.transaction(() => notes.create({ title: 'nested' }).then(() => pause(20)));
      late = [...range(3).map((n) => pause(10 + n).then(() => notes.create({ title: 'late' }))), nested];
      await Promise.all([...late, Promise.reject(new RangeError())]);
    });
    await rejects(failing, RangeError);
    for (const call of late) await rejects(call, TransactionError);
    equal(await notes.count(), 0);
  },

  async 'others neither see its rows nor lose their own writes to its rollback'({ db, table }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'committed' });
    const written = signal();
    const failing = db.transaction(async () => {
      await notes.create({ title: 'uncommitted' });
      await notes.patch(1, { title: 'uncommitted' });
      written.give();
      await pause(50);
      throw new RangeError();
    });
    await written.reached;
    const reading = titlesOf(notes);
    const [seen] = await Promise.all([
      reading,
      rejects(failing, RangeError),
      reading.then(() => notes.create({ title: 'other' })),
    ]);
    equal([seen, await titlesOf(notes)], [['committed'], ['committed', 'other']]);
  },

  async 'many at once all finish'({ db, table }) {
    const notes = await table(noteModel());
    const work = async (n: number): Promise<void> => {
      const { id } = await notes.create({ title: 'a' });
      await db.transaction(() => notes.patch(id, { count: n }));
      if (n % 2) throw new RangeError();
    };
    await Promise.allSettled(range(40).map((n) => db.transaction(() => work(n))));
    equal(
      (await notes.find({ order: { count: 'asc' } })).map((note) => note.count),
      range(20).map((n) => 2 * n),
    );
  },
};
