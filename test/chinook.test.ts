import { Agg, Op } from 'decorm';
import { BACKENDS, emptyAdapter, synced } from './support/backends';
import { chinookModels, copyInto, describeWithChinook, loadChinook, readEverything } from './support/chinook';

describeWithChinook.each(['sqlite', 'postgres'])('the Chinook tables in %s', (source) => {
  test('give all their rows, also after a sync', async () => {
    const db = await loadChinook[source]();
    const tables: any = await readEverything(db);
    expect(Object.values(tables).flat()).toHaveLength(15_607);
    expect(tables.Invoice[0]).toMatchObject({
      invoiceDate: new Date('2021-01-01T00:00Z'),
      billingAddress: 'Theodor-Heuss-Straße 34',
      total: '1.98',
    });
    expect(tables.Invoice.reduce((cents, { total }) => cents + Number(total.replace('.', '')), 0)).toBe(232_860);
    await db.syncSchema();
    expect(await readEverything(db)).toEqual(tables);
  });

  test.each(BACKENDS)('copied into %s, read back equal', async (backend) => {
    const tables = await readEverything(await loadChinook[source]());
    const copy = await copyInto(await synced(emptyAdapter[backend](), chinookModels()), tables);
    expect(await readEverything(copy)).toEqual(tables);
  });
});

const chinookOn = {
  ...loadChinook,
  memory: async () =>
    copyInto(await synced(emptyAdapter.memory(), chinookModels()), await readEverything(await loadChinook.sqlite())),
};

describeWithChinook.each(BACKENDS)('Chinook on %s', (backend) => {
  test('answers its questions through repositories', async () => {
    const db = await chinookOn[backend]();
    const [artists, tracks, invoices, playlists, employees] = [
      'Artist',
      'Track',
      'Invoice',
      'Playlist',
      'Employee',
    ].map((name) => db.repository(name));
    const revenue = Agg.sum('total');
    expect(await invoices.aggregate({ compute: { count: Agg.count(), revenue } })).toEqual([
      { count: 412, revenue: '2328.60' },
    ]);
    expect(
      await invoices.aggregate({
        groupBy: ['billingCountry'],
        compute: { revenue },
        order: { revenue: 'desc' },
        limit: 3,
      }),
    ).toEqual([
      { billingCountry: 'USA', revenue: '523.06' },
      { billingCountry: 'Canada', revenue: '303.96' },
      { billingCountry: 'France', revenue: '195.10' },
    ]);
    expect(await artists.count({ albums: Op.none() })).toBe(71);
    expect(await tracks.count({ composer: Op.ne('U2') })).toBe(3459);
    expect(await tracks.count({ name: Op.contains('%') })).toBe(2);
    expect(await tracks.count({ album: Op.has({ artist: Op.has({ name: 'Iron Maiden' }) }) })).toBe(213);
    const lists = await playlists.find({ include: { tracks: { select: ['id'] } }, withCount: ['tracks'] });
    expect(lists.flatMap((list) => list.tracks)).toHaveLength(8715);
    expect(lists.reduce((sum, list) => sum + list.tracksCount, 0)).toBe(8715);
    const { customers } = await employees.read(3, { include: { customers: { include: { invoices: true } } } });
    expect([customers.length, customers.flatMap((customer) => customer.invoices).length]).toEqual([21, 146]);
    const everyoneUnder = (boss) => boss.reports.flatMap((report) => [report, ...everyoneUnder(report)]);
    expect(everyoneUnder(await employees.read(1, { include: { reports: { recursive: true } } }))).toHaveLength(7);
  });

  test('loads 5 artists with albums and tracks in as many statements as all 275', async () => {
    const db = await chinookOn[backend]();
    // The SQL backends send every statement through `run`.
    const statements = jest.spyOn(db.adapter, backend === 'memory' ? 'select' : 'run');
    const load = async (limit) => {
      statements.mockClear();
      const artists = await db.repository('Artist').find({ limit, include: { albums: { include: { tracks: true } } } });
      const tracks = artists.flatMap((artist) => artist.albums).flatMap((album) => album.tracks);
      return [artists.length, tracks.length, statements.mock.calls.length];
    };
    expect([await load(5), await load(undefined)]).toEqual([
      [5, 62, 3],
      [275, 3503, 3],
    ]);
  });
});
