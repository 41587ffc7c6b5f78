// How much Decorm's query types add to the time of checking a project of 100 related models. Run `npm run build` first.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const MODELS = 100;
const ROUNDS = 5;
const root = join(import.meta.dirname, '..');
const name = (n) => `Model${(n + MODELS) % MODELS}`;

const modelOf = (n) => `
@model()
export class ${name(n)} extends Model {
  @id() @generated('increment') id!: number;
  @required() @column('string') name${n}!: string;
  @column('string') note?: string;
  @column('integer') rank!: number;
  @column('decimal') price!: string;
  @column('boolean') active!: boolean;
  @column('timestamp') added!: Date;
  @column('string', { array: true }) tags!: string[];
  @belongsTo(() => ${name(n + 1)}) owner?: Related<${name(n + 1)}>;
  @belongsTo(() => ${name(n + 7)}) group?: Related<${name(n + 7)}> | null;
  @belongsTo(() => ${name(n + 31)}) source?: Related<${name(n + 31)}>;
  ownerId!: number;
  groupId!: number | null;
  sourceId!: number;
  @hasMany(() => ${name(n - 1)}) items?: ${name(n - 1)}[];
  @hasMany(() => ${name(n - 7)}) members?: ${name(n - 7)}[];
}`;

const findOf = (n) => `
export async function find${n}(db: Database) {
  const found = await db.repository(${name(n)}).find({
    where: { rank: Op.gt(1), owner: Op.has({ name${(n + 1) % MODELS}: Op.like('a%') }), items: Op.some({ active: true }) },
    select: ['id', 'name${n}'],
    include: { owner: { include: { group: true } }, items: { order: { rank: 'desc' }, limit: 3 } },
    order: { 'owner.group.rank': 'asc' },
  });
  return [found[0]?.owner.group?.rank, found[0]?.items[0]?.price];
}`;

const moreOf = (n) => `
export async function more${n}(db: Database) {
  const rows = db.repository(${name(n)});
  const page = await rows.paginate({ where: Op.or({ note: Op.isNull() }, { tags: Op.includes('a') }), withCount: ['members'] });
  const sums = await rows.aggregate({ groupBy: ['owner.active'], compute: { total: Agg.sum('price') }, order: { total: 'desc' } });
  const made = await rows.create({ name${n}: 'a', items: [{ rank: 1 }] });
  return [page.items[0]?.membersCount, sums[0]?.total, made.id];
}`;

const folder = mkdtempSync(join(tmpdir(), 'decorm-bench-'));
const each = (write) => Array.from({ length: MODELS }, (_item, n) => write(n)).join('\n');
const classes = `import { Agg, belongsTo, column, type Database, generated, hasMany, id, Model, model, Op, type Related, required } from 'decorm';
${each(modelOf)}`;

function secondsFor(source) {
  writeFileSync(join(folder, 'project.ts'), source);
  const start = performance.now();
  execFileSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc')], { cwd: folder, stdio: 'inherit' });
  return (performance.now() - start) / 1000;
}

try {
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/decorm'));
  symlinkSync(join(root, 'node_modules/@types'), join(folder, 'node_modules/@types'));
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    target: 'ES2022',
    module: 'Node16',
    types: ['node'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const projects = [classes, classes + each(findOf), classes + each(findOf) + each(moreOf)];
  const rounds = Array.from({ length: ROUNDS }, () => projects.map(secondsFor));
  const [alone, ...others] = projects.map(
    (_project, i) => rounds.map((round) => round[i]).sort((a, b) => a - b)[ROUNDS >> 1],
  );
  const allowed = 2 * alone + 1;
  console.log(`classes alone: ${alone.toFixed(2)} s, so the target is ${allowed.toFixed(2)} s`);
  ['one query', 'four queries'].forEach((what, i) => {
    console.log(
      `with ${what} for each model: ${others[i].toFixed(2)} s, ${others[i] <= allowed ? 'within' : 'over'} it`,
    );
  });
  // Each further query has its cost, so no number of them could be held to a fixed time. The target is for the first.
  if (others[0] > allowed) process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
