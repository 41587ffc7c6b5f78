// The most heap in use, garbage included, while a million rows are streamed.
import { column, Database, id, Model, model } from 'decorm';
import { sql, type SqlAdapter } from 'decorm/sql';
import { answerWith } from './child';
import type { Backend } from './contender';
import { adapterFor } from './contenders/decorm';

const ROWS = 1_000_000;

@model()
class Play extends Model {
  @id() @column('integer') id!: number;
  @column('string') listener!: string;
  @column('integer') seconds!: number;
}

answerWith(async (): Promise<number> => {
  const [backend, place] = process.argv.slice(2) as [Backend, string];
  const db = new Database({ adapter: adapterFor(backend, place) as SqlAdapter, models: [Play] });
  await db.syncSchema();
  await db.adapter.execute(sql`
    WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${ROWS})
    INSERT INTO play SELECT i, 'listener' || i || '@example.com', i % 600 FROM n`);
  let [count, most] = [0, 0];
  for await (const play of db.repository(Play).stream()) {
    if (play.id !== ++count) throw new Error('The stream skipped a row.');
    if (count % 250 === 0) most = Math.max(most, process.memoryUsage().heapUsed);
  }
  if (count !== ROWS) throw new Error('The stream ended early.');
  await db.close();
  return most / 1e6;
});
