import type { Caching } from './caching';
import type { Backend } from './contender';
import { ENTRANTS } from './entrants';
import { BACKENDS, type Resources, type Run, type Section, SIZES } from './measure';
import type { Times } from './race';
import type { Growth } from './scaling';
import { medianOf, type Spread, spreadOf } from './statistics';
import { WORKLOADS } from './workloads';

const MOST = {
  timesBetterSqlite: 2,
  growth: 12,
  heapMegabytes: 100,
  importMegabytes: 200,
  shareOfStall: 0.1,
  cachedRead: 0.2,
};
const BACKEND_NAMES = { postgres: 'PostgreSQL', sqlite: 'SQLite', memory: 'Memory' };

/** Notes a target that does not hold, and gives the figure's text, in bold if so. */
type Judge = (holds: boolean, text: string, target: string) => string;

/** The median of the runs' medians of one entrant's time over another's in the same round, and the quartiles of all rounds. */
export function ratioOf(runs: readonly Times[], workload: string, name: string, baseline: string): Spread {
  const ratios = runs.map(({ [workload]: times }) => times[name].map((time, round) => time / times[baseline][round]));
  return { ...spreadOf(ratios.flat()), median: medianOf(ratios.map(medianOf)) };
}

function tableOf(rows: readonly (readonly string[])[]): string {
  const widths = rows[0].map((_cell, column) => Math.max(...rows.map((row) => row[column].length)));
  const line = (row: readonly string[]): string => `| ${row.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`;
  return [line(rows[0]), line(widths.map((width) => '-'.repeat(width))), ...rows.slice(1).map(line)].join('\n');
}

function raceTable(section: 'postgres' | 'sqlite', runs: readonly Times[], judge: Judge): string {
  const [baseline, ...names] = ENTRANTS[section].map(({ name }) => name);
  const rows = Object.keys(runs[0]).map((workload) => {
    const { title, target } = WORKLOADS[workload];
    const isUnder = (name: string, other: string, most = 1): boolean =>
      ratioOf(runs, workload, name, other).median <= most;
    const cells = names.map((name) => {
      const { median, low, high } = ratioOf(runs, workload, name, baseline);
      const text = `${median.toFixed(2)} ±${((high - low) / 2).toFixed(2)}`;
      const where = `${title}: ${name} on ${section}`;
      if (name === 'Decorm, memory') return judge(isUnder(name, 'Decorm'), text, `${where}, no slower than SQLite`);
      if (name !== 'Decorm') return text;
      if (section === 'postgres') return judge(median <= (target ?? Infinity), text, `${where}, at most ${target}`);
      const holds = median <= MOST.timesBetterSqlite && isUnder(name, 'Drizzle') && isUnder(name, 'TypeORM');
      return judge(holds, text, `${where}, at most ${MOST.timesBetterSqlite} and under Drizzle and TypeORM`);
    });
    const time = medianOf(runs.map((times) => medianOf(times[workload][baseline])));
    const shown = time.toLocaleString('en', { maximumSignificantDigits: 2 });
    return [title, shown, ...(section === 'postgres' ? [target?.toFixed(2) ?? ''] : []), ...cells];
  });
  return tableOf([['Workload', `${baseline}, µs`, ...(section === 'postgres' ? ['Target'] : []), ...names], ...rows]);
}

function scalingTable(
  runs: readonly NonNullable<Run['scaling']>[],
  byHand: readonly NonNullable<Run['scalingByHand']>[],
  judge: Judge,
): string {
  const jobs = Object.keys(runs[0].memory[0]);
  const figureOf = (backend: Backend, size: number, job: string, kind: keyof Growth[string]): number =>
    medianOf(runs.map((run) => run[backend][size][job][kind]));
  const rows = BACKENDS.flatMap((backend) =>
    SIZES.map(({ rows: count }, size) => {
      const step = `${BACKEND_NAMES[backend]}, ${count.toLocaleString('en')} to ${(10 * count).toLocaleString('en')}`;
      const cells = jobs.map((job) => {
        const [whole, working] = [figureOf(backend, size, job, 'whole'), figureOf(backend, size, job, 'working')];
        return `${judge(whole <= MOST.growth, whole.toFixed(1), `${job} on ${step} rows, at most ${MOST.growth}`)} (${working.toFixed(1)})`;
      });
      return [step, ...cells];
    }),
  );
  for (const [backend, name] of [
    ['sqlite', 'better-sqlite3'],
    ['memory', 'Two Maps'],
  ] as const) {
    const of = (job: string, kind: keyof Growth[string]): string =>
      medianOf(byHand.map((run) => run[backend][job][kind])).toFixed(1);
    rows.push([`${name}, by hand`, ...jobs.map((job) => `${of(job, 'whole')} (${of(job, 'working')})`)]);
  }
  const largest = SIZES.length - 1;
  const times = BACKENDS.map((backend) => [
    BACKEND_NAMES[backend],
    ...jobs.map((job) =>
      figureOf(backend, largest, job, 'milliseconds').toLocaleString('en', { maximumSignificantDigits: 2 }),
    ),
  ]);
  const heading = `Milliseconds for ${(10 * SIZES[largest].rows).toLocaleString('en')} rows`;
  return `${tableOf([['Rows', ...jobs], ...rows])}\n\n${tableOf([[heading, ...jobs], ...times])}`;
}

function cachingTable(runs: readonly Caching[], judge: Judge): string {
  const row = (title: string, name: keyof Caching, most?: number): string[] => {
    const figure = medianOf(runs.map((run) => run[name]));
    const text = figure.toFixed(name === 'queriesOfWatchers' ? 0 : 2);
    const target = most === undefined ? '' : `at most ${most}`;
    return [title, judge(figure <= (most ?? Infinity), text, `${title}, ${target}`), target];
  };
  return tableOf([
    ['Measure', 'Decorm', 'Target'],
    row('A read by key from the cache', 'cachedRead', MOST.cachedRead),
    row('Queries of 1,000 watchers of single rows, after writes to other rows', 'queriesOfWatchers', 0),
    row('A write beside those watchers', 'watchedWrite'),
    row('A write with `changes: true`', 'announcedWrite'),
  ]);
}

function resourceTable(runs: readonly Resources[], judge: Judge): string {
  const of = (name: keyof Resources): number => medianOf(runs.map((run) => run[name]));
  const row = (title: string, figure: number, unit: string, limit: number, source: string): string[] => {
    const target = `under ${limit.toFixed(0)} ${unit}${source}`;
    return [title, judge(figure < limit, `${figure.toFixed(0)} ${unit}`, `${title}, ${target}`), target];
  };
  const streaming = 'Most heap while streaming 1,000,000 rows';
  const importing = 'Most heap while importing 1,000,000 rows of CSV';
  return tableOf([
    ['Measure', 'Decorm', 'Target'],
    row(`${streaming}, PostgreSQL`, of('heapOnPostgres'), 'MB', MOST.heapMegabytes, ''),
    row(`${streaming}, SQLite`, of('heapOnSqlite'), 'MB', MOST.heapMegabytes, ''),
    row(`${importing}, PostgreSQL`, of('importOnPostgres'), 'MB', MOST.importMegabytes, ''),
    row(`${importing}, SQLite`, of('importOnSqlite'), 'MB', MOST.importMegabytes, ''),
    row(
      'Longest stall of the event loop under eight hashes',
      of('stall'),
      'ms',
      MOST.shareOfStall * of('stallOfBcrypt'),
      ", a tenth of bcryptjs's",
    ),
    row('Loading `decorm` and `decorm/postgres`', of('load'), 'ms', of('loadOfTypeorm'), ", TypeORM's"),
  ]);
}

export function reportOf(runs: readonly Run[]): { tables: Map<Section, string>; missed: string[] } {
  const missed: string[] = [];
  const judge: Judge = (holds, text, target) => (holds ? text : (missed.push(`${target}: ${text}`), `**${text}**`));
  const all = <S extends keyof Run>(section: S): NonNullable<Run[S]>[] =>
    runs.map((run) => run[section] as NonNullable<Run[S]>);
  const tables = new Map<Section, string>();
  for (const section of ['postgres', 'sqlite'] as const) {
    if (runs[0][section]) tables.set(section, raceTable(section, all(section), judge));
  }
  if (runs[0].scaling) tables.set('scaling', scalingTable(all('scaling'), all('scalingByHand'), judge));
  if (runs[0].caching) tables.set('caching', cachingTable(all('caching'), judge));
  if (runs[0].resources) tables.set('resources', resourceTable(all('resources'), judge));
  return { tables, missed };
}
