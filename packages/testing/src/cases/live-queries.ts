import { column, id, Model, model, Op } from 'decorm';
import { equal } from '../assertions';
import { type Cases, idsOf } from '../case';

@model()
class Task extends Model {
  @id() @column('integer') id!: number;
  @column('string') state?: string;
}

export const liveQueries: Cases = {
  async 'each kind of write reaches a query, and the row that it wrote'({ table }) {
    const tasks = await table(Task);
    const open = tasks.watch({ where: { state: 'open' } })[Symbol.asyncIterator]();
    const first = tasks.watchOne(1)[Symbol.asyncIterator]();
    const expectNext = async (ids: number[], state: string | undefined): Promise<void> => {
      const [list, row] = [await open.next(), await first.next()];
      equal([list.done || idsOf(list.value), row.done || row.value?.state], [ids, state]);
    };
    await expectNext([], undefined);
    await tasks.create({ id: 1, state: 'open' });
    await expectNext([1], 'open');
    await tasks.updateWhere(Op.all, { state: 'done' });
    await expectNext([], 'done');
    await tasks.upsert({ id: 1, state: 'open' });
    await expectNext([1], 'open');
    await tasks.updateAll([{ id: 1, state: 'late' }]);
    await expectNext([], 'late');
    await tasks.patch(1, { state: 'open' });
    await expectNext([1], 'open');
    await tasks.deleteWhere({ state: 'open' });
    await expectNext([], undefined);
  },

  async 'events and results follow only what is committed'({ db, table }) {
    const tasks = await table(Task);
    const created: number[] = [];
    tasks.on('created', (task) => created.push(task.id));
    const all = tasks.watch()[Symbol.asyncIterator]();
    await all.next();
    await db.transaction(async () => {
      await tasks.create({ id: 1 });
      await db
        .transaction(() => tasks.create({ id: 2 }).then(() => Promise.reject(new Error())))
        .catch(() => undefined);
      equal(created, [], 'The events before the commit');
    });
    const step = await all.next();
    equal([created, step.done || idsOf(step.value)], [[1], [1]]);
  },
};
