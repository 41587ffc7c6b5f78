import { Agg, column, generated, id, Model, model, Op, QueryError } from 'decorm';
import { equal, includes, rejects } from '../assertions';
import { type Cases, range, unchecked } from '../case';
import { music } from './music';

export const aggregates: Cases = {
  async 'figures leave nulls out, and no rows still make one group'(setup) {
    const { tracks } = await music(setup);
    const compute = {
      rows: Agg.count(),
      priced: Agg.count('price'),
      prices: Agg.count('price', { distinct: true }),
      sum: Agg.sum('price'),
      mean: Agg.avg('price'),
      meanId: Agg.avg('id'),
      most: Agg.max('price'),
      first: Agg.min('name'),
    };
    equal(await tracks.aggregate({ compute }), [
      { rows: 6, priced: 5, prices: 4, sum: '15.48', mean: '3.096', meanId: 3.5, most: '10.00', first: 'a' },
    ]);
    equal(await tracks.aggregate({ compute, where: { id: Op.in([]) } }), [
      { rows: 0, priced: 0, prices: 0, sum: null, mean: null, meanId: null, most: null, first: null },
    ]);
    equal(await tracks.aggregate({ compute, groupBy: ['albumId'], where: { id: 99 } }), []);
  },

  async 'groups go by path, and are sifted, sorted and cut'(setup) {
    const { tracks } = await music(setup);
    const query = {
      groupBy: ['album.artist.name'],
      compute: { worth: Agg.sum('price'), title: Agg.max('album.title') },
    } as const;
    const [ann, bob, nobody] = [
      { 'album.artist.name': 'Ann', worth: '13.49', title: 'Live' },
      { 'album.artist.name': 'Bob', worth: '0.99', title: 'Live II' },
      { 'album.artist.name': null, worth: '1.00', title: null },
    ];
    equal(await tracks.aggregate(query), [ann, bob, nobody]);
    equal(await tracks.aggregate({ ...query, order: { worth: 'desc' }, skip: 1, limit: 1 }), [nobody]);
    equal(await tracks.aggregate({ ...query, having: { worth: Op.lt('2'), title: Op.ne('Live') } }), [bob, nobody]);
  },

  async 'sums and means of decimals and bigints are exact'({ table }) {
    @model()
    class Amount extends Model {
      @id() @generated('increment') id!: number;
      @column('decimal', { precision: 30, scale: 2 }) money!: string;
      @column('decimal') loose!: string;
      @column('bigint') big!: bigint;
    }
    const amounts = await table(Amount);
    const big = 2n ** 63n - 1n;
    await amounts.createAll(
      range(3).map((n) => ({ money: n ? '-0.10' : '-1234567890123456789012.33', loose: ['1.0', '1.00', '1'][n], big })),
    );
    const compute = { money: Agg.sum('money'), mean: Agg.avg('money'), big: Agg.sum('big'), bigMean: Agg.avg('big') };
    equal(await amounts.aggregate({ groupBy: ['loose'], compute }), [
      {
        loose: '1',
        money: '-1234567890123456789012.53',
        mean: '-411522630041152263004.1766666666666667',
        big: 3n * big,
        bigMean: String(big),
      },
    ]);
  },

  async 'nulls are a group of their own whatever their fallback, and the tiniest mean is zero'({ table }) {
    @model()
    class Sample extends Model {
      @column('float', { fallback: 0 }) value!: number;
    }
    const samples = await table(Sample);
    await samples.createAll([{ value: 0 }, { value: 0 }, { value: 5e-324 }, {}]);
    equal(await samples.pluck('value', { distinct: true }), [0, 5e-324, null]);
    equal(await samples.aggregate({ compute: { mean: Agg.avg('value') } }), [{ mean: 0 }]);
  },

  async 'a malformed aggregate is a QueryError before any statement'(setup) {
    const { tracks, playlists } = await music(setup);
    setup.requests.count = 0;
    const compute = { n: Agg.count() };
    for (const query of [
      undefined,
      {},
      { compute: { n: 'count(*)' } },
      { compute: { n: Agg.sum('name') } },
      { compute: { n: Agg.count(unchecked(undefined)) } },
      { compute: { id: Agg.count() }, groupBy: ['id'] },
      { compute, groupBy: 'id' },
      { compute, groupBy: ['playlists.id'] },
      { compute, having: { n: '1' } },
      { compute, having: undefined },
      { compute, order: { name: 'asc' } },
    ]) {
      await rejects(tracks.aggregate(unchecked(query)), QueryError);
    }
    await rejects(playlists.aggregate({ groupBy: ['favouritesIds'] }), QueryError);
    const misspelt = tracks.aggregate(unchecked({ compute: { total: Agg.count() }, having: { totla: 1 } }));
    includes((await rejects(misspelt, QueryError)).message, 'Did you mean "total"?');
    equal(setup.requests.count, 0);
  },
};
