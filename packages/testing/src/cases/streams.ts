import { Op, QueryError, type Repository, TransactionError } from 'decorm';
import { equal, rejects } from '../assertions';
import { type Cases, collect, idsOf, range, type Setup, unchecked } from '../case';
import { type Note, noteModel } from './models';
import { music } from './music';

async function tenNotes({ table }: Setup): Promise<Repository<Note>> {
  const notes = await table(noteModel());
  await notes.createAll(range(10).map((count) => ({ title: 't', count })));
  return notes;
}

/** Moves each row further along the order and adds one, either of which could bring rows up again. */
async function writeWhileStreaming(notes: Repository<Note>): Promise<void> {
  const seen: number[] = [];
  for await (const note of notes.stream({ order: { count: 'asc' }, batchSize: 3 })) {
    seen.push(note.id);
    await notes.patch(note.id, { count: Op.increment(100) });
    await notes.create({ title: 'new', count: 1000 });
  }
  equal([seen, await notes.count({ count: Op.gte(100) })], [range(10).map((n) => n + 1), 20]);
}

export const streams: Cases = {
  async 'a stream gives what find gives, whatever the batch size'(setup) {
    const { tracks } = await music(setup);
    const query = {
      where: { id: Op.gt(1) },
      order: { price: 'desc' },
      skip: 1,
      select: ['name'],
      include: { playlists: true },
    } as const;
    for (const batchSize of [1, 2, 4, 1000])
      equal(await collect(tracks.stream({ ...query, batchSize })), await tracks.find(query));
    equal(await collect(tracks.stream({ limit: 0 })), []);
    await rejects(collect(tracks.stream(unchecked({ batchSize: 0 }))), QueryError);
  },

  async 'writes work inside the loop, and no row comes twice'(setup) {
    await writeWhileStreaming(await tenNotes(setup));
  },

  async 'in a transaction it sees that transaction, and is undone with it'(setup) {
    const notes = await tenNotes(setup);
    const undone = setup.db.transaction(async () => {
      await writeWhileStreaming(notes);
      equal((await collect(notes.stream())).length, 20);
      throw new RangeError('undo');
    });
    await rejects(undone, RangeError);
    equal(await notes.count(), 10);
  },

  async 'a nested transaction can read a stream of the one around it, and one that was made before it'(setup) {
    const { db } = setup;
    const notes = await tenNotes(setup);
    const renameAll = async (rows: AsyncIterable<Note>): Promise<void> => {
      for await (const note of rows) await notes.patch(note.id, { title: `${note.title}+` });
    };
    const early = notes.stream({ batchSize: 3 });
    await db.transaction(async () => {
      await renameAll(early);
      const rows = notes.stream({ batchSize: 3 });
      await db.transaction(() => renameAll(rows));
    });
    equal(await notes.count({ title: 't++' }), 10);
  },

  async 'leaving the loop early frees what it held, however often'(setup) {
    const notes = await tenNotes(setup);
    const leave = async (n: number): Promise<void> => {
      for await (const note of notes.stream({ batchSize: 2 })) {
        if (n % 2) break;
        throw new RangeError(note.title);
      }
    };
    for (const n of range(30)) await (n % 2 ? leave(n) : rejects(leave(n), RangeError));
    await setup.db.transaction(() => leave(1).then(() => notes.delete(1)));
    equal(await notes.count(), 9);
  },

  async 'many streams at once, each with calls and streams inside, all finish'(setup) {
    const notes = await tenNotes(setup);
    const pairs = async (): Promise<number> => {
      let count = 0;
      for await (const note of notes.stream({ batchSize: 2, limit: 3 })) {
        count += (await collect(notes.stream({ where: { id: Op.lte(note.id) }, batchSize: 2 }))).length;
        await setup.db.transaction(() => notes.patch(note.id, { count: Op.increment(1) }));
      }
      return count;
    };
    equal(
      await Promise.all(range(15).map(pairs)),
      range(15).map(() => 6),
    );
  },

  async 'a stream that outlives its transaction fails, and one left open does not keep the Database from closing'(
    setup,
  ) {
    const notes = await tenNotes(setup);
    const late = await setup.db.transaction(async () => {
      const rows = notes.stream({ batchSize: 1 });
      await rows.next();
      return rows;
    });
    await rejects(late.next(), TransactionError);
    equal(idsOf([(await notes.stream({ batchSize: 1 }).next()).value as Note]), [1]);
  },
};
