import { type Database, Op, Transaction, TransactionError, UnsupportedError } from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, signal } from '../case';
import { noteModel } from './models';

function hasOneWriter({ adapter }: Database): boolean {
  return adapter.transactions.isOnlyWriter !== undefined;
}

export const propagation: Cases = {
  async "'mandatory' needs a transaction, and shares its fate"({ db, table }) {
    const notes = await table(noteModel());
    const mandatory = (): Promise<unknown> =>
      db.transaction(() => notes.create({ title: 'a' }), { propagation: 'mandatory' });
    await rejects(mandatory(), TransactionError);
    await rejects(
      db.transaction(() => mandatory().then(() => Promise.reject(new RangeError()))),
      RangeError,
    );
    await db.transaction(mandatory);
    equal(await notes.count(), 1);
  },

  async "'new' and 'none' outlast their caller, or refuse to wait for it"({ db, table }) {
    const notes = await table(noteModel());
    for (const propagation of ['new', 'none'] as const) {
      const apart = <T>(work: () => Promise<T>): Promise<T> => db.transaction(work, { propagation });
      const write = (title: string): Promise<unknown> => apart(() => notes.create({ title }));
      const undone = db.transaction(async (outer) => {
        await write('before');
        await notes.create({ title: 'lost' });
        equal(await apart(() => notes.pluck('title')), ['before']);
        const current = await apart(() => Promise.resolve(Transaction.current));
        ok(current !== outer && (current === undefined) === (propagation === 'none'), 'it has left the transaction');
        await (hasOneWriter(db) ? rejects(write('beside'), UnsupportedError) : write('beside'));
        throw new RangeError();
      });
      await rejects(undone, RangeError);
      equal(await notes.pluck('title'), hasOneWriter(db) ? ['before'] : ['before', 'beside']);
      await notes.deleteWhere(Op.all);
    }
  },

  async "a 'new' one stays isolated when it outlasts its caller, and is not stopped by that one's signal"({
    db,
    table,
  }) {
    const notes = await table(noteModel());
    const [counted, ended, controller] = [signal(), signal(), new AbortController()];
    const countTwice = async (): Promise<boolean> => {
      const before = await notes.count();
      counted.give();
      await ended.reached;
      return before === (await notes.count());
    };
    const { apart } = await db.transaction(
      async () => {
        await notes.create({ title: 'a' });
        const running = db.transaction(countTwice, { propagation: 'new', isolation: 'serializable', retries: 1 });
        await counted.reached;
        return { apart: running };
      },
      { signal: controller.signal },
    );
    controller.abort();
    ended.give();
    ok(await apart, 'both counts are the same');
  },
};
