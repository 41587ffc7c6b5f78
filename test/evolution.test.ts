import fc from 'fast-check';
import { dump, siteOn, SQL_BACKENDS, temporaryUrl } from './support/migrations';
import { RandomModels } from './support/random-models';
import { connect } from 'decorm/connect';

const RUNS = Math.ceil(Number(process.env.PROPERTY_RUNS ?? 300) / 30);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);

const edit = fc.array(fc.noBias(fc.nat(9999)), { minLength: 12, maxLength: 12 });
const steps = fc.array(fc.array(edit, { minLength: 3, maxLength: 9 }), { minLength: 4, maxLength: 7 });

async function dumpOfFresh(backend, models) {
  const url = await temporaryUrl(backend);
  const db = await connect(url, { models });
  await db.syncSchema().finally(() => db.close());
  return dump(url);
}

test.each(SQL_BACKENDS)(
  'random models evolve on %s without drift or loss, and go back the same way',
  async (backend) => {
    const property = fc.asyncProperty(steps, async (history) => {
      const [site, random] = [await siteOn(backend), new RandomModels()];
      const earlier = [];
      for (const edits of history) {
        const before = await dump(site.url);
        random.step(edits);
        const models = random.models();
        const { db, migrator, run } = await site.evolve(models, { allowDataLoss: true });
        if (run) earlier.push(before);
        expect(await dump(site.url)).toEqual(await dumpOfFresh(backend, models));
        if (run && !random.needsEmptyTablesToUndo) {
          await migrator.down();
          expect(await dump(site.url)).toEqual(before);
          await migrator.up();
        }
        await random.addRows(db);
        for (const table of random.tables) {
          expect((await db.repository(table.name).find()).map((row) => ({ ...row }))).toEqual(random.expected(table));
        }
        await db.close();
      }

      const names = random.tables.map(({ name }) => name.toLowerCase());
      const deletes = names.map((name) => `DELETE FROM ${name};`).join('');
      await site.raw(
        backend === 'postgres' ? `TRUNCATE ${names}` : `BEGIN; PRAGMA defer_foreign_keys = ON; ${deletes} COMMIT`,
      );
      const { db, migrator } = await site.open();
      for (const before of earlier.reverse()) {
        await migrator.down();
        expect(await dump(site.url)).toEqual(before);
      }
      await db.close();
    });
    await fc.assert(property, { numRuns: RUNS, seed: SEED, endOnFailure: true });
  },
  6000 * RUNS,
);
