import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, Op } from 'decorm';
import { postgres } from 'decorm/postgres';
import { BACKENDS, emptyAdapter, onPostgres, open, synced, temporaryPostgres } from './support/backends';
import { failureOf, numbered, text } from './support/callers';

const Note = numbered('Note', { text: text() });
const IN_PAIRS = { batchSize: 2, order: { id: 'desc' } };

async function sixNotes(adapter) {
  const db = await synced(adapter, [Note]);
  const notes: any = db.repository(Note);
  await notes.createAll(Array.from({ length: 6 }, () => ({ text: 'old' })));
  return { db, notes };
}

describe.each(BACKENDS)('on %s', (backend) => {
  test.each([
    ['update', 2, backend === 'postgres' ? [6, 5] : [6, 5, 4, 3, 2, 1]],
    ['share', 2, backend === 'postgres' ? [6, 5] : [6, 5, 4, 3, 2, 1]],
    ['update', 6, [6, 5, 4, 3, 2, 1]],
    [undefined, 2, [6, 5, 4, 3, 2, 1]],
  ])('a loop that changes all rows, with lock: %s and batches of %i, is given %j', async (lock, batchSize, ids) => {
    const { db, notes } = await sixNotes(emptyAdapter[backend]());
    const seen = [];
    await db.transaction(async () => {
      for await (const note of notes.stream({ ...IN_PAIRS, batchSize, lock })) {
        seen.push([note.id, note.text]);
        await notes.updateWhere(Op.all, { text: 'new' });
      }
    });
    expect(seen).toEqual(ids.map((id) => [id, 'old']));
  });

  test('leaving a stream that an undone nested transaction began leaves the outer one sound', async () => {
    const { db, notes } = await sixNotes(emptyAdapter[backend]());
    await db.transaction(async () => {
      await notes.create({});
      const stream = notes.stream(IN_PAIRS);
      const undone = db.transaction(() => stream.next().then(() => Promise.reject(new RangeError())));
      expect(await failureOf(undone)).toBe('RangeError');
      await stream.return();
    });
    expect(await notes.count()).toBe(7);
  });
});

describe('on PostgreSQL', () => {
  test.each([{}, { skipLocked: true }, { noWait: true }])(
    'a locking stream with %j leaves its later batches to others',
    async (waiting) => {
      const { db, notes } = await sixNotes(emptyAdapter.postgres());
      const unlocked = () => notes.find({ order: IN_PAIRS.order, lock: 'update', skipLocked: true });
      await db.transaction(async () => {
        await notes.stream({ ...IN_PAIRS, lock: 'update', ...waiting }).next();
        expect((await db.transaction(unlocked, { propagation: 'new' })).map((note) => note.id)).toEqual([4, 3, 2, 1]);
      });
    },
  );

  test('a locking stream in the order of an index needs no temporary file, and one that does is told of the limit', async () => {
    const url = await temporaryPostgres();
    const filled = await sixNotes(postgres(url));
    await filled.notes.createAll(Array.from({ length: 2500 }, () => ({ text: 'x'.repeat(200) })));
    await onPostgres(url, 'ANALYZE note');
    const db = open(postgres(url + encodeURIComponent(' -cwork_mem=64 -ctemp_file_limit=0')));
    const notes: any = db.repository(Note);
    const countIn = (order) =>
      db.transaction(async () => {
        const ids = new Set();
        for await (const note of notes.stream({ order, lock: 'update', batchSize: 50 })) ids.add(note.id);
        return ids.size;
      });
    expect(await countIn({ id: 'asc' })).toBe(2506);
    await expect(countIn({ text: 'asc' })).rejects.toMatchObject({
      constructor: ConnectionError,
      message: expect.stringMatching(/temp_file_limit.*Ask for less at once/),
    });
  });

  test('a stream that the server ends for idling says so', async () => {
    const setting = encodeURIComponent(' -cidle_in_transaction_session_timeout=50');
    const url = await temporaryPostgres();
    await sixNotes(postgres(url));
    const notes: any = open(postgres(url + setting)).repository(Note);
    const idle = async () => {
      for await (const note of notes.stream(IN_PAIRS)) await sleep(note.id * 50);
    };
    await expect(idle()).rejects.toMatchObject({
      constructor: ConnectionError,
      message: expect.stringContaining('25P03'),
    });
  });
});
