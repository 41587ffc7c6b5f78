import { belongsTo, check, Op, required, unique } from 'decorm';
import { tiered } from 'decorm/layers';
import { sqlite } from 'decorm/sqlite';
import fc from 'fast-check';
import { BACKENDS, emptyAdapter, open, synced, temporaryFile } from '../../../test/support/backends';
import { numbered, text } from '../../../test/support/callers';

/** Writes to a file alone, then starts with an empty tier in front of it. Gives the rows of both. */
async function filled(backend, models, write) {
  const path = temporaryFile();
  const file = await synced(sqlite(path, { synchronous: 'normal' }), models);
  await write(...models.map((one) => file.repository(one)));
  const adapter = await emptyAdapter[backend]();
  const tiers = [adapter, sqlite(path)].map((one): any => ({ adapter: one, write: 'always' }));
  await synced(tiered(tiers), models);
  const rowsOf = (db) => Promise.all(models.map((one) => db.repository(one).find()));
  return Promise.all([rowsOf(open(adapter, models)), rowsOf(file)]);
}

describe.each(BACKENDS)('a new tier on %s', (backend) => {
  test.each([
    ['a name that is unique under its parent', unique(['parentId', 'name'], { nulls: 'equal' })],
    ['a name that is unique among the roots', unique(['name'], { where: { parentId: Op.isNull() } } as any)],
    [
      'a check that only roots lack a parent',
      check(Op.or({ name: Op.in(['a', 'b']) }, { parentId: Op.notNull() }) as any),
    ],
  ])('takes a tree with %s', async (_name, constraint) => {
    const Folder = numbered('Folder', { name: text(), parent: [belongsTo(() => Folder)] }, constraint);
    const [copy, original] = await filled(backend, [Folder], (folders) =>
      folders.createAll([
        { id: 1, name: 'src', parentId: 3 },
        { id: 2, name: 'src', parentId: 4 },
        { id: 3, name: 'a' },
        { id: 4, name: 'b' },
      ]),
    );
    expect([copy, copy[0].length]).toEqual([original, 4]);
  });

  test('takes tables that refer to each other, with circles and with rows that need their reference', async () => {
    const needsLeader = check(Op.or({ name: 'free' }, { leaderId: Op.notNull() }) as any);
    const Team = numbered('Team', { name: text(), leader: [belongsTo(() => Member)] }, needsLeader);
    const Member = numbered('Member', { team: [belongsTo(() => Team), required()], mentor: [belongsTo(() => Member)] });
    const [copy, original] = await filled(backend, [Member, Team], async (members, teams) => {
      await teams.create({ name: 'free' });
      await members.createAll([{ teamId: 1 }, { teamId: 1, mentorId: 1 }]);
      await Promise.all([teams.patch(1, { leaderId: 2 }), members.patch(1, { mentorId: 2 })]);
      await teams.create({ name: 'led', leaderId: 1 });
      await members.create({ id: 3, teamId: 2, mentorId: 3 });
    });
    expect([copy, copy.flat().length]).toEqual([original, 5]);
  });
});

test('a new tier takes any web of references', async () => {
  const Left = numbered('Left', { right: [belongsTo(() => Right)], other: [belongsTo(() => Left)] });
  const Right = numbered('Right', { left: [belongsTo(() => Left), required()], other: [belongsTo(() => Right)] });
  const key = fc.integer({ min: 1, max: 6 });
  const links = fc.array(fc.tuple(key, fc.option(key), fc.option(key), fc.option(key)), { minLength: 6, maxLength: 6 });
  const property = fc.asyncProperty(links, async (all) => {
    const [copy, original] = await filled('memory', [Right, Left], async (rights, lefts) => {
      await lefts.createAll(all.map(() => ({})));
      await rights.createAll(all.map(([leftId]) => ({ leftId })));
      await lefts.updateAll(all.map(([, rightId, otherId], at) => ({ id: at + 1, rightId, otherId })));
      await rights.updateAll(all.map(([, , , otherId], at) => ({ id: at + 1, otherId })));
    });
    expect(copy).toEqual(original);
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a new tier takes a list that is linked both ways and longer than the call stack', async () => {
  const Link = numbered('Link', { next: [belongsTo(() => Link)], last: [belongsTo(() => Link)] });
  const ids = Array.from({ length: 20_000 }, (_none, at) => at + 1);
  const [copy, original] = await filled('memory', [Link], async (links) => {
    await links.createAll(ids.map((id) => ({ id, lastId: id - 1 || null })));
    await links.updateAll(ids.slice(0, -1).map((id) => ({ id, nextId: id + 1 })));
  });
  expect(JSON.stringify(copy)).toBe(JSON.stringify(original));
});
