import { Agg, column } from 'decorm';
import { postgres } from 'decorm/postgres';
import { open, synced, temporaryPostgres } from '../../../test/support/backends';
import { numbered } from '../../../test/support/callers';

const Point = numbered('Point', { x: [column('float')] });
const X = 0.1 + 0.2;

describe.each([true, false])('on a server that rounds floats, with prepare: %s, they are exact', (prepare) => {
  test.each<[string, (points, db) => Promise<number>]>([
    ['in a read', async (points) => (await points.read(1)).x],
    ['in a write', async (points) => (await points.create({ x: X })).x],
    ['in a stream', async (points) => (await points.stream().next()).value.x],
    ['in an aggregate', async (points) => (await points.aggregate({ compute: { most: Agg.max('x') } }))[0].most],
    ['in a savepoint', async (points, db) => (await db.transaction(() => db.transaction(() => points.read(1)))).x],
  ])("%s, as a connection's first work", async (_where, work) => {
    const url = await temporaryPostgres();
    await (await synced(postgres(url), [Point])).repository(Point).create({ x: X });
    const db = open(postgres(url + encodeURIComponent(' -cextra_float_digits=0'), { prepare }));
    expect(await work(db.repository(Point), db)).toBe(X);
  });
});
