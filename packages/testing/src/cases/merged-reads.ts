import { column, Context, defineModel, id, NotFoundError, QueryError } from 'decorm';
import { hubOf } from 'decorm/internal';
import { equal, ok, rejects } from '../assertions';
import { type Cases, idsOf, range, unchecked } from '../case';
import { noteModel } from './models';

export const mergedReads: Cases = {
  async 'reads by key from one tick each get their own row or their own error'({ db, table, requests }) {
    const notes = await table(noteModel());
    await notes.createAll(range(3).map((n) => ({ title: `note ${n}`, tags: ['a'] })));
    requests.count = 0;
    const [first, again, third, absent] = await Promise.all([
      notes.read(1),
      notes.read(1),
      notes.findById(3),
      notes.findById(9),
      rejects(notes.read(9), NotFoundError),
      rejects(notes.read(unchecked('one')), QueryError),
    ]);
    equal([first.title, third?.title, absent], ['note 0', 'note 2', undefined]);
    ok(first !== again && first.tags !== again.tags, 'two readers of one row share nothing');
    const isMerged = db.adapter.hasLatency && hubOf(db.adapter.transactions).caches.size === 0;
    equal(requests.count, isMerged ? 1 : 5, 'The number of requests');
  },

  async 'reads under different contexts, signals or transactions stay apart'({ db, table, requests }) {
    const notes = await table(noteModel());
    await notes.create({ title: 'a' });
    const controller = new AbortController();
    requests.count = 0;
    const reads = Promise.allSettled([
      notes.read(1),
      Context.run({ user: 1 }, () => notes.read(1)),
      Context.run({ user: 2 }, () => notes.read(1)),
      notes.read(1, new Context({ user: 3 })),
      db.transaction(() => notes.read(1)),
    ]);
    const aborted = notes.read(1, { signal: controller.signal }).catch(() => undefined);
    controller.abort();
    equal(
      (await reads).map(({ status }) => status),
      range(5).map(() => 'fulfilled'),
    );
    await aborted;
    ok(requests.count >= 5, 'each has a request of its own');
  },

  async 'in a transaction, a read does not see the write that was asked for after it'({ db, table }) {
    const notes = await table(noteModel());
    await notes.createAll([{ title: 'a' }, { title: 'b' }]);
    const results = await db.transaction(() =>
      Promise.all([notes.read(1), notes.read(2), notes.patch(1, { title: 'c' }), notes.read(1)]),
    );
    equal(idsOf(results), [1, 2, 1, 1]);
    equal(
      results.map((note) => note.title),
      ['a', 'b', 'c', 'c'],
    );
  },

  async 'a row that a codec cannot read fails only its reader, and a write that would return it leaves nothing'({
    table,
  }) {
    const decode = (stored: string): string => {
      if (stored === 'bad') throw new RangeError('Unreadable.');
      return stored;
    };
    const codec = { encode: (value: string): string => value, decode };
    const fields = { id: [id(), column('integer')], text: [column('string')] };
    const plain = await table(defineModel('Plain', fields, { table: 'coded' }));
    const coded = await table(defineModel('Coded', { ...fields, text: [column('string', { codec })] }));
    await plain.createAll([
      { id: 1, text: 'good' },
      { id: 2, text: 'bad' },
    ]);
    const [good] = await Promise.all([coded.read(1), rejects(coded.read(2), RangeError)]);
    await rejects(coded.create({ id: 3, text: 'bad' }), RangeError);
    await rejects(coded.patch(1, { text: 'bad' }), RangeError);
    await rejects(coded.delete(2), RangeError);
    equal([good.text, await plain.pluck('text')], ['good', ['good', 'bad']]);
  },
};
