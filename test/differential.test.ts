import { inspect, isDeepStrictEqual } from 'node:util';
import { Op } from 'decorm';
import { memory } from 'decorm/memory';
import fc from 'fast-check';
import { BACKENDS, emptyAdapter, synced } from './support/backends';
import { cases, datasets, Pairing, regexpFlags, regexpSource, texts, Thing } from './support/random-queries';

const RUNS = Number(process.env.PROPERTY_RUNS ?? 300);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);
const RUNS_PER_DATASET = 50;
const FLOAT_TOLERANCE = 1e-6;

async function scrolled(things, query) {
  const ids = [];
  for (let after, isFirst = true; isFirst || after; isFirst = false) {
    const page = await things.scroll({ ...query, select: ['id'], after });
    ids.push(...page.items.map((thing) => thing.id));
    after = page.next;
  }
  return ids;
}

async function answers(things, { where, order, slice, include: { relation, scope }, size, plucked, aggregate }) {
  const include = { [relation]: { ...scope, select: ['id'] } };
  const page = await things.find({ where, order, ...slice, select: ['id'], include, withCount: [relation] });
  const groups = await things.aggregate({ where, ...aggregate, ...slice });
  return {
    matching: await things.pluck('id', { where, order }),
    others: await things.pluck('id', { where: Op.not(where) }),
    count: await things.count(where),
    scrolled: await scrolled(things, { where, order, size }),
    page: JSON.stringify(page),
    plucked: await things.pluck(plucked, { order, ...slice }),
    groups: groups.map((group) => ({ ...group, inexact: group.inexact === null })),
    floats: groups.map((group) => group.inexact),
  };
}

const datasetCount = Math.ceil(RUNS / RUNS_PER_DATASET);

test.each(Array.from({ length: datasetCount }, (_item, n) => SEED * 1_000_000 + n))(
  'random queries get the same answers from every backend, with seed %d',
  async (seed) => {
    const [{ things, pairings }] = fc.sample(datasets, { seed, numRuns: 1, unbiased: true });
    const repositories = [];
    for (const backend of BACKENDS) {
      const db = await synced(emptyAdapter[backend](), [Thing, Pairing]);
      await db.repository(Thing).createAll(things);
      await db.repository(Pairing).createAll(pairings);
      repositories.push(db.repository(Thing));
    }
    const property = fc.asyncProperty(cases, async (query) => {
      const [{ floats, ...expected }, ...others] = await Promise.all(repositories.map((one) => answers(one, query)));
      for (const [position, { floats: theirs, ...found }] of others.entries()) {
        const backend = BACKENDS[position + 1];
        expect({ backend, ...found }).toEqual({ backend, ...expected });
        theirs.forEach((value, i) => expect(Math.abs(value - floats[i])).toBeLessThan(FLOAT_TOLERANCE));
      }
      expect([...expected.matching, ...expected.others].sort()).toEqual(things.map((thing) => thing.id).sort());
      expect([expected.count, expected.scrolled]).toEqual([expected.matching.length, expected.matching]);
    });
    const { failed, counterexample, errorInstance } = await fc.check(property, {
      seed,
      numRuns: RUNS_PER_DATASET,
      unbiased: true,
      endOnFailure: true,
    });
    if (failed)
      throw new Error(`${errorInstance}\n${inspect(counterexample, { depth: null, compact: true, breakLength: 200 })}`);
  },
);

test("Op.regexp matches what JavaScript's own expressions do", async () => {
  const things = (await synced(memory(), [Thing, Pairing])).repository(Thing);
  // Decorm folds the Turkish dotted and dotless i with the plain one, and JavaScript does not.
  const strings = fc.sample(texts, { seed: SEED, numRuns: 400 }).filter((text) => !/[ıİ]/.test(text));
  await things.createAll([...new Set(strings)].map((string, id) => ({ id, string })));
  const all = await things.pluck('string');
  const property = fc.asyncProperty(regexpSource, regexpFlags, async (source, flags) => {
    const pattern = new RegExp(source, `${flags}u`);
    // Left to itself, V8 would also start a match in the middle of a surrogate pair.
    const byCharacter = new RegExp(`[^]*?(?:${source})`, `${flags}uy`);
    return isDeepStrictEqual(
      [...(await things.pluck('string', { where: { string: Op.regexp(pattern) } }))],
      all.filter((text) => text.search(byCharacter) === 0),
    );
  });
  await fc.assert(property, { seed: SEED, numRuns: RUNS });
});
