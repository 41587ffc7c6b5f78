import { conformanceCases } from 'decorm/testing';
import { NEED_ASYNC_CONTEXT } from '../../packages/browser/test/need-async-context';
import { EXCLUDED } from '../../packages/http/test/exclusions';

type Exclusions = Readonly<Record<string, string>>;

/** A column of docs/support.md, and where Jest runs its cases. */
export interface Backend {
  readonly heading: string;
  readonly file: string;
  /** Each is a path of `describe` blocks that runs all the cases. */
  readonly suites: readonly string[];
  readonly exclude?: Exclusions;
}

const inChromium = (heading: string, stores: string[]): Backend => ({
  heading,
  file: 'packages/browser/test/conformance-in-chromium.test.ts',
  suites: stores.map((store) => `as a browser is on ${store}`),
  exclude: NEED_ASYNC_CONTEXT,
});

export const COLUMNS: readonly Backend[] = [
  { heading: '`postgres`', file: 'packages/postgres/test/conformance.test.ts', suites: [''] },
  { heading: '`sqlite`', file: 'packages/sqlite/test/conformance.test.ts', suites: [''] },
  { heading: '`memory`', file: 'packages/memory/test/conformance.test.ts', suites: [''] },
  { heading: '`jsonFile`', file: 'packages/files/test/json-file.test.ts', suites: ['conformance'] },
  inChromium('`indexedDb`', ['indexedDb']),
  inChromium('`keyValue`', ['localStorage', 'sessionStorage']),
  {
    heading: '`http`',
    file: 'packages/http/test/conformance.test.ts',
    suites: ['through http(), on PostgreSQL'],
    exclude: EXCLUDED,
  },
];

export const caseNames = (exclude?: Exclusions): string[] =>
  conformanceCases({ adapter: () => undefined as never, exclude }).map(({ name }) => name);

const ALL = caseNames();
const topicOf = (name: string): string => name.slice(0, name.indexOf(':'));

function table([headings, ...rows]: string[][], alignment: string[]): string {
  return [headings, alignment, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function results(passed: readonly (readonly string[])[]): string {
  const row = (label: string, names: string[]) => [
    label,
    ...passed.map((ofBackend) => {
      const count = names.filter((name) => ofBackend.includes(name)).length;
      return count === names.length ? `${count}/${names.length}` : `**${count}/${names.length}**`;
    }),
  ];
  const casesOf = (topic: string) => ALL.filter((name) => topicOf(name) === topic);
  return table(
    [
      ['Topic', ...COLUMNS.map(({ heading }) => heading)],
      ...[...new Set(ALL.map(topicOf))].map((topic) => row(topic, casesOf(topic))),
      row('All', ALL),
    ],
    ['---', ...COLUMNS.map(() => '--:')],
  );
}

function reasons(exclude: Exclusions): string {
  const topicsByReason = new Map<string, string[]>();
  for (const name of ALL) {
    const reason = exclude[name] ?? exclude[topicOf(name)];
    if (reason) topicsByReason.set(reason, [...(topicsByReason.get(reason) ?? []), topicOf(name)]);
  }
  const rows = [...topicsByReason]
    .sort(([, a], [, b]) => b.length - a.length)
    .map(([reason, topics]) => [String(topics.length), [...new Set(topics)].join(', '), reason]);
  return table([['Cases', 'Topics', 'Why a case is left out'], ...rows], ['--:', '---', '---']);
}

/** The text of docs/support.md before Prettier, from the names of the cases that passed for each of `COLUMNS`. */
export const supportPage = (passed: readonly (readonly string[])[]): string => `# What each backend supports

\`npm run support\` writes this page from a run of the [conformance suite](own-backend.md#the-conformance-suite), and fails if any case does. A cell has the cases that passed, of all in its topic. Where it is bold, the rest are left out for a reason below.

${results(passed)}

\`indexedDb\` and \`keyValue\` run in Chromium, the second on both \`localStorage\` and \`sessionStorage\`. \`http\` calls a server on PostgreSQL. [\`rest()\`](rest.md#calls) and [\`synced()\`](sync.md#what-a-device-holds) do not run the suite; their pages say what they can do.

The suite has only what all backends share. [Migrations](migrations.md), introspection and [raw SQL](backends.md#raw-sql) need PostgreSQL or SQLite, [snapshots](backends.md#snapshots) SQLite or memory, and [replicas](scaling.md#replicas) PostgreSQL.

## In a browser

A browser has no async context, so [transactions](browser.md#transactions) and contexts are passed by hand there. \`npm test\` also runs [these cases](../packages/browser/test/need-async-context.ts) in a page that emulates one.

${reasons(NEED_ASYNC_CONTEXT)}

## Through HTTP

These [cases](../packages/http/test/exclusions.ts) meet [what differs from a database](http.md#what-differs-from-a-database).

${reasons(EXCLUDED)}
`;
