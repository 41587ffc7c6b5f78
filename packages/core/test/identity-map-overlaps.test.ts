import { AsyncResource } from 'node:async_hooks';
import { afterCreate, afterRead, belongsTo, deletedAt, hasMany, Op, version, withIdentityMap } from 'decorm';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';
import { numbered, tables, text } from '../../../test/support/callers';
import { holding } from '../../../test/support/watching';

const FIELDS = { name: text(), town: text() };
const MODELS = { 'a version': numbered('Artist', { ...FIELDS, version: [version()] }), none: numbered('Act', FIELDS) };

/** `late(method, call)` starts a call whose answer waits, and gives the function that lets it end. */
async function withNina(backend, model, work) {
  const adapter = await emptyAdapter[backend]();
  const holds = { select: holding(adapter), updateWhere: holding(adapter, 'updateWhere') };
  const db = await synced(adapter, [model]);
  const artists = db.repository(model);
  await artists.create({ name: 'Nina', town: 'Tryon' });
  const late = async (method, call) => {
    const hold = holds[method]();
    const result = call();
    await hold.arrived;
    return () => (hold.release(), result);
  };
  await withIdentityMap(async () => work({ db, artists, late, nina: await artists.read(1) }));
}

describe.each(BACKENDS)('on %s', (backend) => {
  describe.each(Object.entries(MODELS))('with %s', (_name, model) => {
    test('a read that a write has overtaken does not take the instance back', () =>
      withNina(backend, model, async ({ artists, late, nina }) => {
        const endRead = await late('select', () => artists.find());
        await artists.patch(1, { name: 'Eunice' });
        expect([(await endRead())[0] === nina, nina.name]).toEqual([true, 'Eunice']);
        expect((await artists.update(Object.assign(nina, { town: 'Paris' }))).town).toBe('Paris');
      }));

    test('nor does one that a later read has overtaken', () =>
      withNina(backend, model, async ({ artists, late, nina }) => {
        const endRead = await late('select', () => artists.find());
        await artists.updateWhere(Op.all, { name: 'Eunice' });
        await artists.find();
        await endRead();
        expect(nina.name).toBe('Eunice');
      }));

    test('nor one that began before the commit of a write', () =>
      withNina(backend, model, async ({ db, artists, late, nina }) => {
        const outside = (work) => db.transaction(work, { propagation: 'none' });
        const endRead = await db.transaction(async () => {
          await artists.patch(1, { name: 'Eunice' });
          await outside(() => artists.find());
          expect(nina.name).toBe('Eunice');
          await artists.updateWhere(Op.all, { town: 'Paris' });
          expect((await artists.read(1)).town).toBe('Paris');
          return outside(() => late('select', () => artists.find()));
        });
        await endRead();
        expect(nina).toMatchObject({ name: 'Eunice', town: 'Paris' });
        await artists.updateWhere(Op.all, { town: 'Macon' });
        expect((await artists.read(1)).town).toBe('Macon');
      }));

    test('a read that has waited for a lock gives what it has locked', () =>
      withNina(backend, model, async ({ db, artists }) => {
        const apart = AsyncResource.bind((work) => work());
        const { ended } = await db.transaction(async () => {
          await artists.read(1, { lock: 'update' });
          const read = () => artists.read(1, { lock: 'update' });
          const waiting = { ended: apart(() => db.transaction(read)) };
          await artists.patch(1, { name: 'Eunice' });
          await artists.updateWhere(Op.all, { town: 'Paris' });
          return waiting;
        });
        expect(await ended).toMatchObject({ name: 'Eunice', town: 'Paris' });
      }));

    test.each([{ town: 'Paris' }, { name: 'Simone' }, { name: 'Nina' }])(
      'the edit %j, made while the instance is being saved, stays to be saved',
      (edit) =>
        withNina(backend, model, async ({ artists, late, nina }) => {
          const endWrite = await late('updateWhere', () => artists.update(Object.assign(nina, { name: 'Eunice' })));
          Object.assign(nina, edit);
          await endWrite();
          expect([nina, await artists.pluck('name')]).toMatchObject([edit, ['Eunice']]);
          await artists.update(nina);
          expect(await artists.find({ select: ['name', 'town'] })).toEqual([
            { name: 'Eunice', town: 'Tryon', ...edit },
          ]);
        }),
    );
  });

  test('of two calls that overlap, the higher version wins', () =>
    withNina(backend, MODELS['a version'], async ({ artists, late, nina }) => {
      const endWrite = await late('updateWhere', () => artists.patch(1, { name: 'Eunice' }));
      await artists.patch(1, { town: 'Paris' });
      await endWrite();
      expect(nina).toMatchObject({ name: 'Eunice', town: 'Paris', version: 3 });

      const endOlderWrite = await late('updateWhere', () => artists.patch(1, { name: 'Nina' }));
      await artists.updateWhere(Op.all, { town: 'Macon' });
      const endRead = await late('select', () => artists.find());
      await endOlderWrite();
      await endRead();
      expect(nina).toMatchObject({ town: 'Macon', version: 5 });
    }));

  describe("a new row under a deleted row's key has nothing of that", () => {
    const Band = numbered('Band', { ...FIELDS, songs: [hasMany(() => Song)] });
    const Song = numbered('Song', { band: [belongsTo(() => Band, { onDelete: 'cascade' })] });

    test.each([
      ['delete', 1, 'create'],
      ['delete', 1, 'upsert'],
      ['deleteWhere', Op.all, 'create'],
    ])('after %s of %j, by %s', async (remove, which, write) => {
      const [bands] = await tables(backend, Band, Song);
      await bands.create({ songs: [{}] });
      await withIdentityMap(async () => {
        const old = await bands.read(1, { include: { songs: true }, withCount: ['songs'] });
        old.town = 'Tryon';
        expect(await bands[remove](which)).toBe(remove === 'delete' ? old : 1);
        const fresh = await bands[write]({ id: 1, name: 'new' });
        expect([fresh, old.name]).toEqual([{ id: 1, name: 'new', town: null }, null]);
        expect(await bands.read(1)).toBe(fresh);
      });
    });
  });
});

test('a row keeps its instance through a soft delete, and has the one that its handler read', async () => {
  let seen;
  const peek = afterCreate(async () => void (seen = await notes.read(1)));
  const [notes] = await tables('memory', numbered('Note', { deletedAt: [deletedAt()] }, peek));
  await withIdentityMap(async () => {
    const note = await notes.create({});
    await notes.delete(1);
    expect([seen === note, (await notes.restore(1)) === note]).toEqual([true, true]);
  });
});

test('a handler that reads its own row again still has its say', async () => {
  let depth = 0;
  const look = afterRead(async (_context, _data, _key, note: any) => {
    if (depth++ === 0) note.twin = (await notes.read(1)).id;
  });
  const [notes] = await tables('memory', numbered('Note', {}, look));
  await notes.create({});
  expect(await withIdentityMap(() => notes.read(1))).toMatchObject({ twin: 1 });
});
