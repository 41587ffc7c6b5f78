import { inspect, isDeepStrictEqual } from 'node:util';
import { Op } from 'decorm';
import { memory } from 'decorm/memory';
import fc from 'fast-check';
import { answers, expectSameAnswers } from './support/answers';
import { BACKENDS, emptyAdapter, synced } from './support/backends';
import { cases, datasets, regexpFlags, regexpSource, texts, thingModels } from './support/random-queries';

const RUNS = Number(process.env.PROPERTY_RUNS ?? 300);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);
const RUNS_PER_DATASET = 50;
const [Thing, Pairing] = thingModels();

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
      const [expected, ...others] = await Promise.all(repositories.map((one) => answers(one, query)));
      others.forEach((found, position) => expectSameAnswers(BACKENDS[position + 1], found, expected));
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
