// The most heap in use, garbage included, while a million rows are imported from CSV.
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { column, Database, email, id, min, Model, model, required } from 'decorm';
import { importFile } from 'decorm/files';
import { answerWith } from './child';
import type { Backend } from './contender';
import { adapterFor } from './contenders/decorm';

const [ROWS, ROWS_A_WRITE] = [1_000_000, 1000];

let [seen, most] = [0, 0];
const sample = (): void => void (most = Math.max(most, process.memoryUsage().heapUsed));

@model()
class Sale extends Model {
  @id() @column('integer') id!: number;
  @required() @email() buyer!: string;
  @min(1) @column('integer') quantity!: number;
  @column('decimal', { precision: 10, scale: 2 }) price!: string;
  @column('timestamp') soldAt!: Date;
}

function writeSales(path: string): void {
  appendFileSync(path, 'ID,Buyer,Quantity,Price,Sold At\n');
  for (let first = 1; first <= ROWS; first += ROWS_A_WRITE) {
    const ids = Array.from({ length: ROWS_A_WRITE }, (_, i) => first + i);
    appendFileSync(
      path,
      ids.map((n) => `${n},b${n}@example.com,${1 + (n % 9)},${n % 500}.99,2025-03-04 09:30\n`).join(''),
    );
  }
}

answerWith(async (): Promise<number> => {
  const [backend, place] = process.argv.slice(2) as [Backend, string];
  const folder = mkdtempSync(join(tmpdir(), 'decorm-bench-'));
  const db = new Database({ adapter: adapterFor(backend, place), models: [Sale] });
  const timer = setInterval(sample, 1);
  try {
    writeSales(join(folder, 'sales.csv'));
    await db.syncSchema();
    await importFile(db.repository(Sale), join(folder, 'sales.csv'), {
      onProgress: (rows) => (sample(), (seen = rows)),
    });
    if (seen !== ROWS || (await db.repository(Sale).count()) !== ROWS) throw new Error('The import lost rows.');
    return most / 1e6;
  } finally {
    clearInterval(timer);
    await db.close();
    rmSync(folder, { recursive: true });
  }
});
