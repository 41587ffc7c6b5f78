import { inspect } from 'node:util';
import { access, Allow, column, Context, deletedAt, Op, tenant } from 'decorm';
import { memory } from 'decorm/memory';
import fc from 'fast-check';
import { answers, expectSameAnswers } from './support/answers';
import { BACKENDS, emptyAdapter, open, synced } from './support/backends';
import { cases, datasets, ROWS, thingModels } from './support/random-queries';

const RUNS = Number(process.env.PROPERTY_RUNS ?? 240);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);
const [USERS_PER_WORLD, QUERIES_PER_USER] = [4, 5];

// Each rule is said twice: to Decorm, and as a plain function of the user and the rows, which shares no code with it.
const made = (name, rule, holds) => ({ name, rule, holds });
const owned = (path, idsOf) =>
  made(
    `owner(${path})`,
    Allow.owner(path),
    (user, row, { seen }) => user !== undefined && idsOf(row, seen).includes(user.id),
  );
const parentOf = (row, world) => world.filter(({ id }) => id === row.parentId);
const childrenOf = (row, world) => world.filter(({ parentId }) => parentId === row.id);
const ownersOf = (rows) => rows.map(({ ownerId }) => ownerId);

const BY_USER = [
  made('all', Allow.all, () => true),
  made('none', Allow.none, () => false),
  made('authenticated', Allow.authenticated, (user) => user !== undefined),
  made('role', Allow.role('staff'), (user) => user?.roles.includes('staff') === true),
];
const BY_ROW = [
  owned('id', (row) => [row.id]),
  owned('ownerId', (row) => [row.ownerId]),
  owned('sharedWith', (row) => row.sharedWith),
  owned('parent.ownerId', (row, world) => ownersOf(parentOf(row, world))),
  owned('children.ownerId', (row, world) => ownersOf(childrenOf(row, world))),
  owned('picks.ownerId', (row, world) => ownersOf(world.filter(({ id }) => row.picksIds?.includes(id)))),
  made(
    'where(level)',
    Allow.where((context) => ({ level: Op.lte(context.get('user')?.id ?? 0) })),
    (user, row) => row.level !== null && row.level <= (user?.id ?? 0),
  ),
  made(
    'where(not level)',
    Allow.where(() => ({ level: Op.ne(1) })),
    (_user, row) => row.level !== 1,
  ),
  made(
    'where(no child)',
    Allow.where(() => ({ children: Op.none({ level: 0 }) })),
    (_user, row, { live }) => !childrenOf(row, live).some(({ level }) => level === 0),
  ),
];
const OF_PAIRINGS = [
  ...BY_USER,
  made(
    'where(otherId)',
    Allow.where(() => ({ otherId: Op.gt(4) })),
    (_user, row) => row.otherId > 4,
  ),
];

const combined = (kind, parts) =>
  made(
    `${kind}(${parts.map(({ name }) => name).join(', ')})`,
    Allow[kind](...parts.map(({ rule }) => rule)),
    (...args) => parts[kind === 'anyOf' ? 'some' : 'every'](({ holds }) => holds(...args)),
  );
const { rules } = fc.letrec<any>((tie) => ({
  rules: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(...BY_ROW, ...BY_ROW, ...BY_USER),
    {
      arbitrary: fc.tuple(tie('rules'), tie('rules'), tie('rules')).map((parts) => combined('anyOf', parts)),
      weight: 3,
    },
    fc.tuple(tie('rules'), tie('rules')).map((parts) => combined('allOf', parts)),
  ),
}));

const small = fc.nat(2);
const rarely = fc.constantFrom(true, false, false, false, false);
const users = fc.option(fc.record({ id: small, roles: fc.subarray(['staff']) }), { nil: undefined });
const worlds = fc.record({
  data: datasets,
  marks: fc.array(
    fc.record({
      ownerId: fc.option(small),
      sharedWith: fc.subarray([0, 1, 2]),
      level: fc.option(small),
      isAbroad: rarely,
      isDeleted: rarely,
    }),
    { minLength: ROWS, maxLength: ROWS },
  ),
  rowRule: rules,
  noteRule: rules,
  pairingRule: fc.constantFrom(...OF_PAIRINGS, OF_PAIRINGS[0], OF_PAIRINGS[0]),
  hasTenants: fc.boolean(),
  isSoft: fc.boolean(),
});

function fieldsOf(more) {
  const fields = {
    ownerId: [column('integer')],
    sharedWith: [column('integer', { array: true })],
    level: [column('integer')],
    site: [column('integer'), ...(more.site ?? [])],
    note: [column('string'), ...(more.note ?? [])],
    deletedAt: more.deletedAt ?? [column('timestamp')],
  };
  return (target) => {
    for (const [name, decorators] of Object.entries(fields))
      for (const decorate of decorators) decorate(target.prototype, name);
    more.onClass?.(target);
  };
}

function rowsOf({ data, marks, hasTenants, isSoft }) {
  const siteOf = (id) => (hasTenants && marks[id]?.isAbroad ? 2 : 1);
  return data.things.map((thing, id) => {
    const { ownerId, sharedWith, level, isDeleted } = marks[id];
    const isNear = (other) => other < ROWS && siteOf(other) === siteOf(id);
    return {
      ...thing,
      ...{ ownerId, sharedWith, level, site: siteOf(id), note: `note ${id}` },
      parentId: thing.parentId !== null && isNear(thing.parentId) ? thing.parentId : null,
      picksIds: thing.picksIds?.filter(isNear) ?? null,
      deletedAt: isSoft && isDeleted ? new Date(0) : null,
    };
  });
}

/** Filled through models that have no rules, so that deleted rows can still be referred to. */
async function filled(adapter, things, pairings) {
  const [Thing, Pairing] = thingModels(fieldsOf({}));
  const db = await synced(adapter, [Thing, Pairing]);
  await db.repository(Thing).createAll(things);
  await db.repository(Pairing).createAll(pairings);
  return { adapter: db.adapter, things: db.repository(Thing) };
}

async function restricted(backend, world, rows) {
  const { adapter } = await filled(emptyAdapter[backend](), rows, world.data.pairings);
  const models = thingModels(
    fieldsOf({
      onClass: access({ read: world.rowRule.rule }),
      note: [access({ read: world.noteRule.rule })],
      site: world.hasTenants ? [tenant()] : [],
      deletedAt: world.isSoft ? [deletedAt()] : undefined,
    }),
    access({ read: world.pairingRule.rule }),
  );
  return open(adapter, models).repository(models[0]);
}

const sizes = new Set<number>();

test.each(
  Array.from({ length: Math.ceil(RUNS / USERS_PER_WORLD / QUERIES_PER_USER) }, (_item, n) => SEED * 1_000_000 + n),
)(
  'random rules, users and queries give what a database of only the readable rows gives, with seed %d',
  async (seed) => {
    const sample = (arbitrary, numRuns): any[] => fc.sample(arbitrary, { seed, numRuns, unbiased: true });
    const [world] = sample(worlds, 1);
    const rows = rowsOf(world);
    const repositories = [];
    for (const backend of BACKENDS) repositories.push(await restricted(backend, world, rows));
    const queries = sample(cases, USERS_PER_WORLD * QUERIES_PER_USER);

    for (const user of sample(users, USERS_PER_WORLD)) {
      const live = rows.filter(({ site, deletedAt }) => site === 1 && deletedAt === null);
      const readable = live.filter((row) => world.rowRule.holds(user, row, { seen: live, live }));
      const ids = readable.map(({ id }) => id);
      sizes.add(ids.length);
      const { things: reference } = await filled(
        memory(),
        readable.map((row) => ({ ...row, parentId: ids.includes(row.parentId) ? row.parentId : null })),
        world.data.pairings.filter(
          (pair) => ids.includes(pair.thingId) && ids.includes(pair.otherId) && world.pairingRule.holds(user, pair),
        ),
      );
      // A field's rule sees the related rows that the caller may read, and is not met because others are unseen.
      const notes = readable.map((row) =>
        world.noteRule.holds(user, row, { seen: readable, live }) ? row.note : undefined,
      );
      const own = queries.splice(0, QUERIES_PER_USER);
      for (const [position, things] of repositories.entries()) {
        await Context.run({ user, tenant: 1 }, async () => {
          expect((await things.find()).map(({ note }) => note)).toEqual(notes);
          for (const query of own) {
            const [found, expected] = [await answers(things, query), await answers(reference, query)];
            try {
              expectSameAnswers(BACKENDS[position], found, expected);
            } catch (error) {
              throw new Error(inspect({ rule: world.rowRule.name, user, query }, { depth: null }), { cause: error });
            }
          }
        });
      }
    }
  },
);

test('those users could read few rows, many, and numbers between', () => {
  expect([Math.min(...sizes) < 3, Math.max(...sizes) > ROWS / 2, sizes.size > 5]).toEqual([true, true, true]);
});
