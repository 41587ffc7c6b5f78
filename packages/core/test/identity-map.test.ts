import {
  access,
  afterRead,
  Allow,
  belongsTo,
  column,
  defineModel,
  embedded,
  hasMany,
  hidden,
  manyToMany,
  Model,
  Op,
  trim,
  version,
  withIdentityMap,
} from 'decorm';
import { BACKENDS } from '../../../test/support/backends';
import { as, failureOf, integer, numbered, tables, text, unruled } from '../../../test/support/callers';

const Artist = numbered('Artist', {
  name: text(trim()),
  town: text(),
  version: [version()],
  albums: [hasMany(() => Album)],
});
const Album = numbered('Album', { title: text(), artist: [belongsTo(() => Artist)] });

describe.each(BACKENDS)('on %s', (backend) => {
  async function music() {
    const [artists, albums] = await tables(backend, Artist, Album);
    await artists.createAll([{ name: 'Nina', albums: [{ title: 'One' }, { title: 'Two' }] }, { name: 'Otis' }]);
    return [artists, albums];
  }

  test('every read and write gives the one instance, and only inside', async () => {
    const [artists, albums] = await music();
    const nina = await withIdentityMap(async () => {
      const found = await Promise.all([
        artists.read(1),
        artists.findOne(),
        artists.paginate().then(({ items }) => items[0]),
        artists
          .stream()
          .next()
          .then(({ value }) => value),
        albums.read(2, { include: { artist: true } }).then(({ artist }) => artist),
        withIdentityMap(() => artists.findById(1)),
      ]);
      found.push(await artists.patch(1, { town: 'Tryon' }), await artists.upsert({ id: 1, town: 'Paris' }));
      found.push((await albums.create({ artistId: 1 }, { include: { artist: true } })).artist);
      expect([new Set(found).size, found[0].town, found[0].version]).toEqual([1, 'Paris', 3]);
      const made = await artists.create({ albums: [{}] });
      expect(
        [await artists.read(made.id), await albums.read(4)].map((one, i) => one === [made, made.albums[0]][i]),
      ).toEqual([true, true]);
      expect(await artists.read(1, { select: ['id', 'name'] })).toEqual({ id: 1, name: 'Nina' });
      return found[0];
    });
    expect([await artists.read(1), await withIdentityMap(() => artists.read(1))]).not.toContain(nina);
  });

  test('a read brings an instance up to date, unless it has unsaved edits, which then conflict', async () => {
    const [artists] = await music();
    await withIdentityMap(async () => {
      const [nina, otis] = await artists.find();
      nina.name = 'Eunice';
      await artists.updateWhere(Op.all, { town: 'Macon' });
      await artists.find();
      expect([nina, otis]).toMatchObject([
        { name: 'Eunice', town: null, version: 1 },
        { town: 'Macon', version: 2 },
      ]);
      expect(await failureOf(artists.update(nina))).toBe('VersionConflictError');
    });
  });

  test('a write keeps the unsaved edits that it did not touch, and saves none of them', async () => {
    const [artists] = await music();
    await withIdentityMap(async () => {
      const nina = Object.assign(await artists.read(1), { name: ' Nina ' });
      await artists.modify(1, (artist) => void (artist.town = 'Tryon'));
      expect(nina).toMatchObject({ name: ' Nina ', town: 'Tryon', version: 2 });
      expect([(await artists.update(nina)) === nina, nina.name]).toEqual([true, 'Nina']);
    });
  });

  test.each([
    ['its result', (artists) => artists.patch(1, { town: 'Tryon' })],
    ['a batch', (artists) => artists.upsertAll([{ id: 1 }, { id: 2, name: 'Ray' }])],
    ['its include', (_artists, albums) => albums.create({ artistId: 1 }, { include: { artist: true } })],
  ])("an edit still conflicts with another's change that a write shows in %s", async (_where, write) => {
    const [artists, albums] = await music();
    await withIdentityMap(async () => {
      const nina = Object.assign(await artists.read(1), { name: 'Eunice' });
      await artists.updateWhere({ id: 1 }, { name: 'Simone' });
      await write(artists, albums);
      expect([nina.name, await failureOf(artists.update(nina))]).toEqual(['Eunice', 'VersionConflictError']);
    });
  });

  test('a write replaces the edit of a field that it sets', async () => {
    const [artists] = await music();
    await withIdentityMap(async () => {
      const nina = Object.assign(await artists.read(1), { name: 'Eunice' });
      expect([(await artists.patch(1, { name: 'Simone' })) === nina, nina.name]).toEqual([true, 'Simone']);
      nina.name = 'Waymon';
      expect([(await artists.update({ ...nina })) === nina, nina.version]).toEqual([true, 3]);
    });
  });

  test('a model from outside that a create refers to gives the map neither its old values nor its edits', async () => {
    const [artists, albums] = await music();
    const [early, other] = await artists.find({ order: { id: 'asc' } });
    early.name = other.name = 'draft';
    await withIdentityMap(async () => {
      const nina = await artists.patch(1, { town: 'Tryon' });
      const made = await albums.createAll([{ artist: early }, { artist: other }]);
      expect([made[0].artist === nina, made[1].artist === other]).toEqual([true, true]);
      expect([nina, await artists.read(2)]).toMatchObject([{ name: 'Nina', town: 'Tryon' }, { name: 'Otis' }]);
    });
  });

  test('a loaded list that a read leaves as it was can still be edited, and stays hidden', async () => {
    const [boxes] = await tables(backend, numbered('Box', { tags: [column('json'), hidden()] }));
    await boxes.create({ tags: [] });
    await withIdentityMap(async () => {
      const box = await boxes.read(1);
      for (const tag of ['a', 'b']) {
        box.tags.push(await boxes.read(1).then(() => tag));
        await boxes.update(box);
      }
      expect([(await boxes.read(1, { select: ['tags'] })).tags, { ...box }]).toEqual([['a', 'b'], { id: 1 }]);
    });
  });

  test('a save replaces the objects that it was given by loaded ones, even where they were equal', async () => {
    const Card = defineModel('Card', { pin: text(hidden()) }, { table: false });
    const fields = { prices: [column('decimal', { scale: 2, array: true })], card: [embedded(() => Card)] };
    const [boxes] = await tables(backend, numbered('Box', fields));
    await withIdentityMap(async () => {
      const [first, second] = await boxes.createAll([{}, {}]);
      for (let run = 0; run < 2; run++)
        await boxes.update(Object.assign(first, { prices: ['1.5'], card: { pin: '1' } }));
      expect(JSON.stringify(first)).toBe('{"id":1,"prices":["1.50"],"card":{}}');
      for (let run = 0; run < 2; run++) await boxes.update(Object.assign(second, { prices: first.prices }));
      expect(second.prices).not.toBe(first.prices);
    });
  });

  test("a write's include refreshes an instance beside its edits, and settles one that the row has", async () => {
    const [artists, albums] = await music();
    await withIdentityMap(async () => {
      for (const changes of [{ town: 'Macon' }, { name: 'Eunice' }]) {
        const nina = Object.assign(await artists.read(1), { name: 'Eunice' });
        await artists.updateWhere({ id: 1 }, changes);
        expect((await albums.create({ artistId: 1 }, { include: { artist: true } })).artist).toBe(nina);
        expect(nina).toMatchObject({ name: 'Eunice', town: 'Macon' });
      }
    });
  });

  test('a relation goes when its key changes', async () => {
    const [, albums] = await music();
    await withIdentityMap(async () => {
      const album = await albums.read(1, { include: { artist: true } });
      expect((await albums.patch(1, { title: 'Uno' })).artist.name).toBe('Nina');
      await albums.patch(1, { artistId: 2 });
      expect(album.artist).toBeUndefined();
    });
  });

  test('callers share no instance, so none gets what another may read', async () => {
    const [staff] = await tables(backend, numbered('Person', { pay: integer(access(Allow.owner('id'))) }));
    await unruled(() => staff.create({ pay: 5 }));
    await withIdentityMap(async () => {
      const seen = [
        await as(2, () => staff.read(1)),
        await as(1, () => staff.read(1)),
        await unruled(() => staff.read(1)),
      ];
      expect([seen.map(({ pay }) => pay), (await as(2, () => staff.read(1))) === seen[0]]).toEqual([
        [undefined, 5, 5],
        true,
      ]);
    });
  });
});

test('relations that lead in a circle can be turned into JSON, serialized and logged', async () => {
  const [artists] = await tables('memory', Artist, Album);
  await artists.create({ name: 'Nina', albums: [{ title: 'One' }] });
  const include = { albums: { include: { artist: true } } };
  const plain = JSON.stringify(await artists.read(1, { include }));
  const nina: any = await withIdentityMap(() => artists.read(1, { include }));
  expect(nina.albums[0].artist).toBe(nina);
  expect([JSON.stringify(nina), JSON.stringify(Model.deserialize(nina.serialize())), `${nina}`]).toEqual([
    plain,
    plain,
    `Artist ${plain}`,
  ]);
});

test('so can a web in which everybody knows everybody', async () => {
  const Tie = numbered('Tie', { from: [belongsTo(() => Person)], to: [belongsTo(() => Person)] });
  const Person = numbered('Person', {
    friends: [manyToMany(() => Person, { through: () => Tie, foreignKey: 'fromId', otherKey: 'toId' })],
  });
  const [people] = await tables('memory', Person, Tie);
  const all = await people.createAll(Array.from({ length: 20 }, () => ({})));
  for (const one of all) await people.link(one, 'friends', all);
  const [first]: any = await withIdentityMap(() => people.find({ include: { friends: true } }));
  expect(JSON.stringify(first).match(/"id"/g)).toHaveLength(1 + 20 * 20);
});

test('what a handler sets is kept up, and never written back', async () => {
  const shout = afterRead(
    (_context, _data, _key, item: any) => void Object.assign(item, { name: `${item.name}!`, size: item.name.length }),
  );
  const [items] = await tables('memory', numbered('Item', { name: text(), stock: integer() }, shout));
  await items.create({ name: 'a' });
  await withIdentityMap(async () => {
    const item = await items.read(1);
    await items.updateWhere(Op.all, { name: 'bb' });
    expect([await items.read(1), item]).toMatchObject([{ name: 'bb!' }, { size: 2 }]);
    await items.update(Object.assign(item, { stock: 1 }));
  });
  expect(await items.pluck('name')).toEqual(['bb']);
});

describe.each(BACKENDS)('on %s, after a rollback', (backend) => {
  const undone = (db, work) => failureOf(db.transaction(() => work().then(() => Promise.reject(new RangeError()))));

  test('the next attempt does not find the edits of the last, saved or not', async () => {
    const [accounts, db] = await tables(backend, numbered('Account', { balance: integer() }));
    await accounts.create({ balance: 100 });
    await withIdentityMap(async () => {
      const debit = async () => {
        const account = await db.transaction(() => accounts.read(1));
        return Object.assign(account, { balance: account.balance - 10 });
      };
      await accounts.read(1);
      await undone(db, debit);
      await undone(db, async () => accounts.update(await debit()));
      expect((await accounts.update(await debit())).balance).toBe(90);
    });
  });

  test('an edit can be saved again, and a new row with a reused key has nothing of the old', async () => {
    const [artists, , db] = await tables(backend, Artist, Album);
    await artists.create({ name: 'Nina' });
    await withIdentityMap(async () => {
      const nina = await artists.read(1);
      await undone(db, async () => artists.update(Object.assign(await artists.read(1), { name: 'Eunice' })));
      await artists.update(nina);
      await undone(db, () => artists.create({ id: 2, albums: [{}] }));
      expect((await artists.create({ id: 2 })).albums).toBeUndefined();
    });
    expect(await artists.read(1)).toMatchObject({ name: 'Eunice', version: 2 });
  });
});
