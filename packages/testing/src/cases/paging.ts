import { column, generated, hidden, id, Model, model, type Order, QueryError, type Repository } from 'decorm';
import { tableOfRepository } from 'decorm/internal';
import { equal, rejects } from '../assertions';
import { type Cases, idsOf, range, unchecked } from '../case';
import { noteModel } from './models';
import { emptyMusic, music } from './music';

/** Walks to the end and back, and gives the keys that each way met. */
async function walk<M extends { id: number }>(
  repository: Repository<M>,
  order: Order<M>,
  size: number,
): Promise<number[][]> {
  let page = await repository.scroll({ order, size });
  equal(page.previous, undefined, 'The cursor before the first page');
  const forward = [...page.items];
  while (page.next) forward.push(...(page = await repository.scroll({ order, size, after: page.next })).items);
  const backward = [...page.items];
  while (page.previous)
    backward.unshift(...(page = await repository.scroll({ order, size, before: page.previous })).items);
  return [forward, backward].map((models) => models.map((one) => one.id));
}

export const paging: Cases = {
  async 'a page holds whole parents, and the total counts parents'(setup) {
    const { artists } = await emptyMusic(setup);
    await artists.createAll(range(12).map(() => ({ name: 'a', albums: range(5).map(() => ({ title: 't' })) })));
    const pageOf = async (page: number): Promise<unknown> => {
      const { items, ...rest } = await artists.paginate({ page, size: 10, include: { albums: true } });
      return { ...rest, albums: items.map((artist) => artist.albums.length) };
    };
    equal(await pageOf(1), { page: 1, pages: 2, total: 12, albums: range(10).map(() => 5) });
    equal(await pageOf(2), { page: 2, pages: 2, total: 12, albums: [5, 5] });
    equal(await pageOf(Number.MAX_SAFE_INTEGER), { page: Number.MAX_SAFE_INTEGER, pages: 2, total: 12, albums: [] });
    equal(await artists.paginate({ where: { name: 'b' } }), { items: [], page: 1, pages: 0, total: 0 });
    for (const query of [{ page: 0 }, { page: 1.5 }, { page: '1' }, { size: 0 }, { size: NaN }, { limit: 1 }]) {
      await rejects(artists.paginate(unchecked(query)), QueryError);
    }
  },

  async 'scrolling by a shared time, or one that differs in microseconds, gives each row once, both ways'({
    db,
    table,
  }) {
    @model()
    class Tick extends Model {
      @id() @generated('increment') id!: number;
      @column('timestamp', { dbType: 'timestamptz' }) at!: Date;
    }
    const ticks = await table(Tick);
    await ticks.createAll(range(30).map(() => ({ at: new Date('2024-05-17T09:30:00.123Z') })));
    // No Date holds microseconds, so these are written as another program would write them.
    const rows = range(20).map((n) => ({ at: `2024-05-17T09:30:00.123${String(999 - n * 50).padStart(3, '0')}Z` }));
    await db.adapter.insert({ table: tableOfRepository(ticks), rows }, {});
    for (const at of ['asc', 'desc'] as const) {
      const expected = await ticks.pluck('id', { order: { at } });
      equal([expected.length, await walk(ticks, { at }, 7)], [50, [expected, expected]]);
    }
  },

  async 'scrolling crosses nulls, mixed directions and relations'(setup) {
    const { tracks } = await music(setup);
    const orders = [
      {},
      { price: 'asc' },
      { albumId: 'desc', price: 'asc' },
      { 'album.artist.name': 'asc', price: 'desc' },
    ] as const;
    for (const order of orders) {
      const expected = await tracks.pluck('id', { order });
      for (const size of [1, 2, 6]) equal(await walk(tracks, order, size), [expected, expected]);
    }
  },

  async 'rows that come and go shift no page'({ table }) {
    const notes = await table(noteModel());
    await notes.createAll(range(3).map((n) => ({ title: 't', count: n })));
    const query = { order: { count: 'asc' }, size: 2, select: ['id'] } as const;
    const { next } = await notes.scroll(query);
    await notes.create({ title: 't', count: -1 });
    equal(idsOf((await notes.scroll({ ...query, after: next })).items), [3]);
    await notes.delete(3);
    const empty = await notes.scroll({ ...query, after: next });
    equal([empty.items, empty.next], [[], undefined]);
    equal(idsOf((await notes.scroll({ ...query, before: empty.previous })).items), [1, 2]);
  },

  async 'a cursor that was changed, or is for another order, is a QueryError before any statement'(setup) {
    const { tracks, albums } = await music(setup);
    const { next = '' } = await tracks.scroll({ size: 1 });
    setup.requests.count = 0;
    const changed = range(next.length).map((i) => next.slice(0, i) + (next[i] === 'a' ? 'b' : 'a') + next.slice(i + 1));
    for (const after of [...changed, '', next.slice(1), `${next} `, 1, {}]) {
      await rejects(tracks.scroll(unchecked({ after })), QueryError);
    }
    await rejects(tracks.scroll({ after: next, order: { id: 'desc' } }), QueryError);
    await rejects(tracks.scroll({ after: next, before: next }), QueryError);
    await rejects(albums.scroll({ after: next }), QueryError);
    equal(setup.requests.count, 0);
  },

  async 'no cursor holds a hidden field'({ db }) {
    @model()
    class Member extends Model {
      @id() @column('integer') id!: number;
      @hidden() @column('string') token!: string;
    }
    await rejects(db.repository(Member).scroll({ order: { token: 'asc' } }), QueryError);
  },
};
