import { AsyncResource } from 'node:async_hooks';
import { afterCommit, afterCreate, afterDelete, afterRead, belongsTo, defineModel, deletedAt, hasMany } from 'decorm';
import { Op, version, withIdentityMap } from 'decorm';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';
import { failureOf, integer, numbered, tables, text } from '../../../test/support/callers';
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

    test('a stream does not take back a write that its loop has made', () =>
      withNina(backend, model, async ({ artists }) => {
        const otis = await artists.create({ name: 'Otis' });
        for await (const { id } of artists.stream({ order: { id: 'asc' }, batchSize: 1 }))
          if (id === 1) await artists.patch(2, { town: 'Macon' });
        expect(otis.town).toBe('Macon');
      }));

    test('an edit that undoes the one being saved outlasts a read that ends meanwhile', () =>
      withNina(backend, model, async ({ artists, late, nina }) => {
        const endRead = await late('select', () => artists.find());
        const endWrite = await late('updateWhere', () => artists.update(Object.assign(nina, { name: 'Eunice' })));
        nina.name = 'Nina';
        await endRead().then(endWrite);
        expect(nina.name).toBe('Nina');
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

  test('a read that ends after a write wins with a higher version', () =>
    withNina(backend, MODELS['a version'], async ({ artists, late, nina }) => {
      const endWrite = await late('updateWhere', () => artists.patch(1, { name: 'Eunice' }));
      await artists.updateWhere(Op.all, { town: 'Macon' });
      const endRead = await late('select', () => artists.find());
      await endWrite();
      await endRead();
      expect(nina).toMatchObject({ town: 'Macon', version: 3 });
    }));

  describe("a new row under a deleted row's key has nothing of that", () => {
    const Band = numbered('Band', { ...FIELDS, songs: [hasMany(() => Song)] });
    const Song = numbered('Song', { band: [belongsTo(() => Band, { onDelete: 'cascade' })] });

    test.each([
      ['delete', 1],
      ['deleteWhere', Op.all],
    ])('after %s', async (remove, which) => {
      const [bands] = await tables(backend, Band, Song);
      await bands.create({ songs: [{}] });
      await withIdentityMap(async () => {
        const old = await bands.read(1, { include: { songs: true }, withCount: ['songs'] });
        old.town = 'Tryon';
        expect(await bands[remove](which)).toBe(remove === 'delete' ? old : 1);
        const fresh = await bands.create({ id: 1, name: 'new' });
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

test('an overtaken read is an instance apart where its include or its handler would not fit', async () => {
  const mask = afterRead((_context, _data, _key, card: any) => void (card.number = '****'));
  const Owner = numbered('Owner', {});
  const [Pet, Card] = [
    numbered('Pet', { owner: [belongsTo(() => Owner)] }),
    numbered('Card', { number: text() }, mask),
  ];
  const adapter = await emptyAdapter.memory();
  const hold = holding(adapter);
  const db = await synced(adapter, [Owner, Pet, Card]);
  const [owners, pets, cards] = [Owner, Pet, Card].map((model): any => db.repository(model));
  await owners.createAll([{}, {}]);
  await Promise.all([pets.create({ ownerId: 1 }), cards.create({ number: '1' })]);
  const overlap = (rows, changes, shape = {}) =>
    withIdentityMap(async () => {
      const [held, reading] = [hold(), rows.findOne(shape)];
      await held.arrived;
      const written = await rows.patch(1, changes);
      held.release();
      return [await reading, written];
    });
  expect(await overlap(pets, { ownerId: 2 }, { include: { owner: true } })).toEqual([
    { id: 1, ownerId: 1, owner: { id: 1 } },
    { id: 1, ownerId: 2 },
  ]);
  expect(await overlap(cards, { number: '2' })).toMatchObject([{ number: '****' }, { number: '2' }]);
});

test('a read that sees a new row before its create has ended shares its instance', async () => {
  const adapter = await emptyAdapter.memory();
  const hold = holding(adapter, 'insert');
  const acts = (await synced(adapter, [MODELS.none])).repository(MODELS.none);
  await withIdentityMap(async () => {
    const [held, creating] = [hold(), acts.create({})];
    await held.arrived;
    const found = await acts.read(1);
    held.release();
    expect(await creating).toBe(found);
  });
});

describe('calls that do not overlap', () => {
  test("a stream's later batches and includes are current", async () => {
    const Customer = numbered('Customer', { credit: integer() });
    const Order = numbered('Order', { customer: [belongsTo(() => Customer)] });
    const [customers, orders] = await tables('sqlite', Customer, Order);
    await orders.createAll([{ customer: { credit: 0 } }]).then(() => orders.create({ customerId: 1 }));
    await withIdentityMap(async () => {
      for await (const { customer } of orders.stream({ include: { customer: true }, batchSize: 1 })) {
        await customers.update(Object.assign(customer, { credit: customer.credit + 1 }));
        await customers.updateWhere(Op.all, { credit: Op.increment(10) });
      }
    });
    expect(await customers.pluck('credit')).toEqual([22]);
  });

  test('a handler that writes its own row still has its say', async () => {
    const handler = async (_context, _data, _key, page) => {
      await pages.patch(page.id, { views: Op.increment(1) });
      page.title = 'masked';
    };
    const fields = { title: text(), views: integer(), version: [version()] };
    const [pages] = await tables('memory', numbered('Page', fields, afterCreate(handler), afterRead(handler)));
    await withIdentityMap(async () => {
      const page = await pages.create({ title: 'plain' });
      expect(page.title).toBe('masked');
      expect([(await pages.read(1)) === page, page.title]).toEqual([true, 'masked']);
    });
  });

  test('a read after the commit sees all of the transaction', async () => {
    let total;
    const look = afterCommit(async () => void ({ total } = await bills.read(1)));
    const [bills, db] = await tables('memory', numbered('Bill', { total: integer() }, look));
    await withIdentityMap(() =>
      db.transaction(async () => {
        await bills.create({ total: 0 });
        await bills.updateWhere(Op.all, { total: 99 });
      }),
    );
    expect(total).toBe(99);
  });

  test('a delete that fails leaves the instance in use', async () => {
    const refuse = afterDelete(() => Promise.reject(new RangeError()));
    const [acts] = await tables('memory', numbered('Act', FIELDS, refuse));
    await withIdentityMap(async () => {
      const act = await acts.create({});
      expect([await failureOf(acts.delete(1)), (await acts.read(1)) === act]).toEqual(['RangeError', true]);
    });
  });

  test('rows without a key are each an instance of their own', async () => {
    const [lines] = await tables('memory', defineModel('Line', FIELDS));
    const made = await withIdentityMap(async () => [await lines.create({}), await lines.create({})]);
    expect(new Set(made).size).toBe(2);
  });
});
