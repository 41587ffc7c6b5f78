import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, Op } from 'decorm';
import { postgres } from 'decorm/postgres';
import { BACKENDS, emptyAdapter, open, synced, temporaryPostgres } from './support/backends';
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
  test.each(['update', 'share'])('a stream with the lock %s gives the rows that its loop changes', async (lock) => {
    const { db, notes } = await sixNotes(emptyAdapter[backend]());
    const seen = [];
    await db.transaction(async () => {
      for await (const note of notes.stream({ ...IN_PAIRS, lock, limit: 5 })) {
        seen.push(`${note.id} ${note.text}`);
        await notes.updateWhere(Op.all, { text: 'new' });
      }
    });
    expect(seen).toEqual(['6 old', '5 old', '4 old', '3 old', '2 old']);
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
  test.each([
    [false, []],
    [true, [4, 3, 2, 1]],
  ])('a locking stream with skipLocked: %s leaves %j to others', async (skipLocked, free) => {
    const { db, notes } = await sixNotes(emptyAdapter.postgres());
    const unlocked = () => notes.find({ order: IN_PAIRS.order, lock: 'update', skipLocked: true });
    await db.transaction(async () => {
      await notes.stream({ ...IN_PAIRS, lock: 'update', skipLocked }).next();
      expect((await db.transaction(unlocked, { propagation: 'new' })).map((note) => note.id)).toEqual(free);
    });
  });

  test('a long locking stream locks in steps, and loses no row past the first', async () => {
    const { db, notes } = await sixNotes(emptyAdapter.postgres());
    await notes.createAll(Array.from({ length: 2500 }, () => ({})));
    const statements = [];
    db.on('query', ({ statement }) => statements.push(statement));
    let count = 0;
    await db.transaction(async () => {
      for await (const note of notes.stream({ lock: 'update' }))
        if (++count === 1) await notes.updateWhere({ id: Op.ne(note.id) }, { text: 'new' });
    });
    expect([count, statements[1]]).toEqual([2506, expect.stringContaining('MOVE 1000')]);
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
