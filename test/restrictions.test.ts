// Every public method, against every kind of restriction, directly and through every kind of relation.
import { access, Allow, belongsTo, column, Context, defineModel, deletedAt, hasMany, hasOne, id } from 'decorm';
import { manyToMany, Op, referencesMany, tenant, withoutAccessRules } from 'decorm';
import { sql } from 'decorm/sql';
import { sandbox } from 'decorm/testing';
import { BACKENDS, emptyAdapter, synced } from './support/backends';
import { CALLS, publicMethodsOf, UNAIMED } from './support/every-method';

// Item 1 is the caller's, item 2 is barred, and there is no item 3. Each holder is related, in every way, to the item of its key.
const [OPEN, BARRED, ABSENT] = [1, 2, 3];
const NAMES = { [OPEN]: 'open-name', [BARRED]: 'barred-name', [ABSENT]: 'absent-name' };
const NOTES = { [OPEN]: 'open-note', [BARRED]: 'barred-note' };
const CALLER = { user: OPEN, tenant: OPEN };

const byOwner = () => access(Allow.owner('side'));
const RESTRICTIONS = {
  'a row rule': { onClass: [byOwner()] },
  'a field rule': { onNote: [byOwner()] },
  'a tenant': { onSide: [tenant()] },
  'soft delete': { isSoft: true, isDeleted: true },
  'a row rule on rows that delete softly': { onClass: [byOwner()], isSoft: true },
  'a field rule on rows that delete softly': { onNote: [byOwner()], isSoft: true },
  'a tenant on rows that delete softly': { onSide: [tenant()], isSoft: true },
};

const RELATIONS = {
  'belongs-to': { name: 'parent', path: true },
  'has-one': { name: 'child', path: true },
  'has-many': { name: 'children', many: true },
  'references-many': { name: 'picks', many: true },
  'many-to-many': { name: 'partners', many: true },
  'polymorphic belongs-to': { name: 'subject' },
  'polymorphic has-many': { name: 'remarks', many: true },
};

async function world(backend, { onClass = [], onNote = [], onSide = [], isSoft = false, isDeleted = false }) {
  const key = [id(), column('integer')];
  const text = [column('string')];
  const orphaned = { onDelete: 'set null' } as const;
  const Item = defineModel(
    'Item',
    {
      id: key,
      name: text,
      note: [...text, ...onNote],
      side: [column('integer'), ...onSide],
      ...(isSoft && { deletedAt: [deletedAt()] }),
      holder: [belongsTo(() => Holder, orphaned)],
      topic: [belongsTo(() => [Holder, Other], orphaned)],
      holders: [manyToMany(() => Holder, { through: () => Link })],
    },
    { decorators: onClass },
  );
  const Other = defineModel('Other', { id: key, name: text, note: text });
  const Link = defineModel('Link', { holderId: key, itemId: key });
  const Holder = defineModel('Holder', {
    id: key,
    name: text,
    deletedAt: [deletedAt()],
    parent: [belongsTo(() => Item, orphaned)],
    child: [hasOne(() => Item, { as: 'holder' })],
    children: [hasMany(() => Item, { as: 'holder' })],
    picks: [referencesMany(() => Item)],
    partners: [manyToMany(() => Item, { through: () => Link })],
    subject: [belongsTo(() => [Item, Other], orphaned)],
    remarks: [hasMany(() => Item, { as: 'topic' })],
  });
  const db = await synced(emptyAdapter[backend](), [Item, Holder, Link, Other]);
  const [items, holders]: any[] = [db.repository(Item), db.repository(Holder)];
  await withoutAccessRules(async () => {
    await holders.createAll([OPEN, BARRED, ABSENT].map((id) => ({ id })));
    for (const id of [OPEN, BARRED]) {
      await items.create({ ...itemOf(id), note: NOTES[id], holderId: id, topicId: id, topicType: 'Holder' });
      await holders.patch(id, referencesTo(id));
      await holders.link(id, 'partners', id);
    }
    if (isDeleted) await items.delete(BARRED);
  });
  const barredRow = () =>
    Context.run({ tenant: undefined }, () =>
      withoutAccessRules(() => items.findById(BARRED, { ...(isSoft && { deleted: 'include' }) })),
    );

  /** What a call gives or fails with, which parts of `aim` it took, and the barred row after it. All is then undone. */
  const attempt = (rows, method, aim) =>
    sandbox(db, async () => {
      const took = new Set();
      const options = Object.keys(aim.shape).length > 0 ? [aim.shape] : [];
      const watched = new Proxy(
        { ...aim, options },
        {
          get: (parts, name) => (took.add(name === 'options' ? 'shape' : name), parts[name]),
        },
      );
      const outcome = await Context.run(CALLER, async () => CALLS[method](rows, watched)).then(
        (result) =>
          JSON.stringify(result, (name, value) => (name === 'deletedAt' ? value !== null : value)) ?? 'undefined',
        (error) => `${error.name}: ${error.message}`,
      );
      return { outcome, took, barred: await barredRow() };
    });
  return { items, holders, attempt, stored: await barredRow() };
}

const itemOf = (id) => ({ id, name: NAMES[id], side: id });
const referencesTo = (id) => ({ parentId: id, picksIds: [id], subjectId: id, subjectType: 'Item' });

const atItem = (key, more = {}) => ({
  key,
  where: { id: key },
  shape: {},
  field: 'name',
  changes: { name: 'changed' },
  model: { ...itemOf(key), side: OPEN },
  fresh: { ...itemOf(key), id: key === BARRED ? key : 9, side: OPEN },
  newLink: [key, 'holders', ABSENT],
  oldLink: [key, 'holders', key],
  ...more,
});

const atHolder = (key, more) => ({
  key,
  where: { id: key },
  shape: {},
  field: 'id',
  changes: { name: 'changed' },
  model: { id: key, ...referencesTo(key) },
  fresh: { id: 9, ...referencesTo(key) },
  newLink: [ABSENT, 'partners', key],
  oldLink: [key, 'partners', key],
  ...more,
});

const TAKE_KEYS = ['create', 'createAll', 'upsert', 'upsertAll', 'importFile'];
const REACH_DELETED = ['restore', 'purge'];
const FAILURE = /^\w+Error: /;

/** Names the method in a failure. */
const about = (method, value) => expect([method, value]);

async function rowIsBarred({ items, attempt, stored }, restriction, method) {
  const [open, barred, absent] = [
    await attempt(items, method, atItem(OPEN)),
    await attempt(items, method, atItem(BARRED)),
    await attempt(items, method, atItem(ABSENT)),
  ];
  about(method, open.outcome).toEqual([method, expect.not.stringMatching(FAILURE)]);
  if (restriction.isDeleted && REACH_DELETED.includes(method))
    return about(method, barred.outcome).toEqual([method, expect.stringContaining(NAMES[BARRED])]);
  about(method, barred.barred).toEqual([method, stored]);
  if (TAKE_KEYS.includes(method))
    return about(method, barred.outcome).toEqual([method, expect.stringMatching(/^UniqueViolationError/)]);
  // It looks up no row of its own model.
  if (method === 'load')
    return about(method, barred.outcome).toEqual([method, expect.not.stringContaining(NOTES[BARRED])]);
  about(method, barred.outcome).toEqual([method, absent.outcome]);
  about(method, open.outcome).not.toEqual([method, absent.outcome]);
}

async function fieldIsBarred({ items, attempt, stored }, method) {
  const plainly = (key) => atItem(key, { model: itemOf(key), fresh: { ...itemOf(key), id: 9 } });
  const [open, barred] = [await attempt(items, method, plainly(OPEN)), await attempt(items, method, plainly(BARRED))];
  about(method, barred.outcome).toEqual([method, expect.not.stringMatching(FAILURE)]);
  about(method, barred.outcome).toEqual([method, expect.not.stringContaining(NOTES[BARRED])]);
  about(method, barred.barred?.note ?? NOTES[BARRED]).toEqual([method, NOTES[BARRED]]);
  if (open.outcome.includes(NOTES[OPEN]))
    about(method, barred.outcome).toEqual([method, expect.not.stringContaining('"note"')]);

  const abuses = { where: { note: NOTES[BARRED] }, field: 'note', changes: { note: 'forged' } };
  for (const [part, value] of Object.entries(abuses).filter(([name]) => barred.took.has(name))) {
    const abuse = await attempt(items, method, { ...plainly(BARRED), [part]: value });
    expect([method, part, abuse.outcome, abuse.barred]).toEqual([
      method,
      part,
      expect.stringMatching(/^ForbiddenError/),
      stored,
    ]);
  }
}

async function relatedIsBarred({ holders, attempt }, { onNote }, { name, many, path }, method) {
  const call = (key, more) => attempt(holders, method, atHolder(key, more));
  const shape = { include: { [name]: true }, ...(many && { withCount: [name] }) };
  const [open, barred] = [await call(OPEN, { shape }), await call(BARRED, { shape })];
  about(method, open.outcome).toEqual([method, expect.not.stringMatching(FAILURE)]);
  about(method, barred.outcome).toEqual([
    method,
    expect.not.stringMatching(onNote ? /barred-note|Error/ : /barred-|Count":1/),
  ]);
  // A new holder has nothing that refers to it.
  if (open.took.has('shape') && !(open.took.has('fresh') && /child|partners|remarks/.test(name)))
    about(method, open.outcome).toEqual([method, expect.stringContaining(NOTES[OPEN])]);

  const filters = [(where) => ({ [name]: (many ? Op.some : Op.has)(where) })];
  if (path)
    filters.push(
      (where) => Object.fromEntries(Object.entries(where).map(([field, value]) => [`${name}.${field}`, value])) as any,
    );
  for (const filter of open.took.has('where') ? filters : []) {
    const matching = async (where) => (await call(ABSENT, { where: filter(where) })).outcome;
    const nothing = await matching({ name: NAMES[ABSENT] });
    about(method, await matching({ name: NAMES[OPEN] })).not.toEqual([method, nothing]);
    about(method, await matching(onNote ? { note: NOTES[BARRED] } : { name: NAMES[BARRED] })).toEqual([
      method,
      onNote ? expect.stringMatching(/^ForbiddenError/) : nothing,
    ]);
  }
  if (path && open.took.has('field')) {
    const { outcome } = await call(BARRED, { field: `${name}.${onNote ? 'note' : 'name'}` });
    about(method, outcome).toEqual([
      method,
      onNote ? expect.stringMatching(/^ForbiddenError/) : expect.not.stringMatching(/barred-|Error/),
    ]);
  }
  if (!onNote && /link$/.test(method)) {
    about(method, barred.outcome).toEqual([method, (await call(ABSENT, {})).outcome]);
    about(method, open.outcome).toEqual([method, '1']);
  }
}

describe.each(BACKENDS)('on %s', (backend) => {
  test('every public method has a row', async () => {
    const { items } = await world(backend, {});
    const rows = [...Object.keys(CALLS), ...UNAIMED];
    expect(publicMethodsOf(items).filter((name) => !rows.includes(name))).toEqual([]);
    expect(publicMethodsOf(Object.assign(Object.create(items), { query: () => items.query(), peek() {} }))).toContain(
      'peek',
    );
  });

  describe.each<any>(Object.entries(RESTRICTIONS))('%s', (_name, restriction) => {
    test('holds in every method', async () => {
      const made = await world(backend, restriction);
      for (const method of Object.keys(CALLS).filter((one) => one !== 'restore' || restriction.isSoft))
        await (restriction.onNote ? fieldIsBarred(made, method) : rowIsBarred(made, restriction, method));
    });

    test.each(Object.entries(RELATIONS))('holds in every method through %s', async (_kind, relation: any) => {
      const made = await world(backend, restriction);
      for (const method of Object.keys(CALLS)) await relatedIsBarred(made, restriction, relation, method);
    });

    test(
      backend === 'memory' ? 'holds in clear(), which takes deleted rows too' : 'does not hold in findBySql()',
      async () => {
        const { items, holders } = await world(backend, restriction);
        if (backend !== 'memory') {
          const found = await Context.run(CALLER, () => items.findBySql(sql`SELECT * FROM item ORDER BY id`));
          return expect(found.map(({ note }) => note)).toEqual(Object.values(NOTES));
        }
        await holders.updateWhere(Op.all, { parentId: null });
        const cleared = await Context.run(CALLER, () => items.clear()).catch((error) => error.name);
        expect(cleared).toBe(restriction.onClass ? 'ForbiddenError' : restriction.onSide ? 1 : 2);
      },
    );
  });
});
