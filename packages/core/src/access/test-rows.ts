import type { Row } from '../adapter/adapter';
import { columnAt, columnOf, columnsIn, tupleIdentity, valuesAt } from '../adapter/columns';
import type { Filter, Join, Source, Test } from '../adapter/filter';
import { UnsupportedError } from '../errors/errors';
import { selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import type { Host } from '../pipeline/host';
import type { StoredKey } from '../pipeline/keys';
import { readEach } from '../pipeline/storage-methods';
import { valuesTableOf } from '../plan/compile-table';
import { compileRowTest, compileValueTest } from '../query/evaluate';
import { allOf, among, hasJoin } from '../query/filters';
import { isList } from '../values/kinds';
import { withFellowRows } from './fellow-rows';
import { EVERY_STORED_ROW } from './sight';

/** Which of some rows match a rule's filter. They need not be stored: only what they are joined to is looked up. */
export function testRows(call: Call, filter: Filter, rows: readonly Row[]): Promise<boolean[]> {
  const { plan, host } = call;
  const mark = plan.deletedAt?.column;
  const hasDeleted =
    mark !== undefined && !host.storesItself('read') && rows.some((row) => (row[mark] ?? null) !== null);
  return matchRows(call, hasDeleted ? withFellowRows(call.clearance, plan, filter) : filter, rows);
}

async function matchRows(call: Call, filter: Filter, rows: readonly Row[]): Promise<boolean[]> {
  if (rows.length === 0) return [];
  if (!hasJoin(filter)) return rows.map(compileRowTest(valuesTableOf(call.plan, columnsIn(filter)), filter));
  if ('filters' in filter) {
    const isDecided = filter.op === 'or';
    const results = rows.map(() => !isDecided);
    for (const part of filter.filters) {
      const open = [...results.keys()].filter((position) => results[position] !== isDecided);
      const outcomes = await matchRows(
        call,
        part,
        open.map((position) => rows[position] as Row),
      );
      open.forEach((position, i) => (results[position] = outcomes[i] === true));
    }
    return results;
  }
  if (filter.op === 'not') return (await matchRows(call, filter.filter, rows)).map((matches) => !matches);
  if (filter.op === 'exists') return (await firstJoined(call, filter.join, rows)).map((row) => row !== undefined);

  const { column, inside, through: [join, ...through] = [] } = filter as Source;
  const source = { column, inside, ...(through.length > 0 && { through }) };
  const test = compileValueTest(columnAt((join as Join).table, source), filter as Test);
  const values = (await firstJoined(call, join as Join, rows, source)).map((row) => row?.[VALUE] ?? null);
  return values.map((value) => (value === null ? filter.op === 'isNull' : test(value)));
}

const VALUE = '#value';

async function firstJoined(
  call: Call,
  join: Join,
  rows: readonly Row[],
  source?: Source,
): Promise<(Row | undefined)[]> {
  const columns = join.to.map((name) => columnOf(join.table, name));
  const identify = (tuple: StoredKey): unknown => tupleIdentity(columns, tuple);
  const held = rows.map((row): StoredKey[] => {
    const values = valuesAt(row, join.from);
    return isList(values[0]) ? values[0].map((item) => [item]) : values.includes(null) ? [] : [values];
  });
  const wanted = [...new Map(held.flat().map((tuple) => [identify(tuple), tuple])).values()];
  const other = call.on(call.clearance.hosts.get(join.table) as Host, 'read').reaching(EVERY_STORED_ROW);
  const found = wanted.length === 0 ? [] : await fetchJoined(other, join, wanted, source);
  const firsts = new Map(found.toReversed().map((row) => [identify(valuesAt(row, join.to)), row]));
  return held.map((tuples) => tuples.map((tuple) => firsts.get(identify(tuple))).find((row) => row !== undefined));
}

async function fetchJoined(
  call: Call,
  join: Join,
  tuples: readonly StoredKey[],
  source?: Source,
): Promise<readonly Row[]> {
  const { to: columns, where, order = [] } = join;
  if (!call.host.storesItself('read')) {
    return selectRows(call, allOf([among(columns, tuples), where]), {
      columns,
      order,
      also: source && { [VALUE]: source },
    });
  }
  if (source || columns.join() !== join.table.key.join()) {
    throw new UnsupportedError(
      `The repository of ${call.plan.name} stores its rows itself, so a rule can reach them only by key, with Op.has().`,
    );
  }
  const items = tuples.map((key) => ({ key, index: undefined }));
  const rows = (await readEach(call, items)).filter((row) => row !== undefined);
  const matches = await testRows(call, where, rows);
  return rows.filter((_row, position) => matches[position]);
}

/** For rows that no query chose: those out of the call's reach become missing. */
export async function withinReach(
  call: Call,
  rows: readonly (Row | undefined)[],
): Promise<readonly (Row | undefined)[]> {
  const present = rows.filter((row) => row !== undefined);
  const matches = await testRows(call, call.vantage.scope, present);
  const reached = new Set(present.filter((_row, position) => matches[position]));
  return rows.map((row) => (row && reached.has(row) ? row : undefined));
}
