// The order in which a tier can take the rows of tables that refer to themselves or to each other.
import type { Row, TableSchema } from 'decorm';
import { columnOf, qualifiedName, tupleIdentity, valuesAt } from 'decorm/internal';
import type { RowStep } from './steps';

export type Contents = readonly (readonly [TableSchema, readonly Row[]])[];

interface Entry {
  readonly table: TableSchema;
  readonly row: Row;
  /** Those that have yet to be followed, from the last. */
  readonly references: Reference[];
  /** The columns that are left empty until all rows are there. */
  readonly cleared: string[];
  /** Rises wherever a chain of references crosses to another table. One table's rows of one wave go together. */
  wave: number;
  state: 'waiting' | 'open' | 'placed';
}

interface Reference {
  readonly parent: Entry;
  readonly nullable: readonly string[];
}

/** Parents come first. Only a circle has a reference left empty for a while, since a constraint may forbid that. */
export function stepsToFill(contents: Contents): RowStep[] {
  const steps: RowStep[][] = [];
  for (let rest = contents; rest.length > 0;) {
    const group = firstGroupOf(rest);
    const isTangled = group.some(([table]) => group.some(([other]) => refersTo(table, other)));
    steps.push(isTangled ? untangled(group) : group.map(([table, rows]) => ({ kind: 'insert', table, rows })));
    rest = rest.slice(group.length);
  }
  return steps.flat();
}

function refersTo({ foreignKeys }: TableSchema, other: TableSchema): boolean {
  return foreignKeys.some(({ target }) => qualifiedName(target) === qualifiedName(other));
}

/** As few tables as refer to none after them. */
function firstGroupOf(contents: Contents): Contents {
  let last = 0;
  for (const [position, [table]] of contents.entries()) {
    if (position > last) break;
    const farthest = contents.findLastIndex(([other]) => refersTo(table, other));
    last = Math.max(last, farthest);
  }
  return contents.slice(0, last + 1);
}

function untangled(group: Contents): RowStep[] {
  const placed = inOrder(entriesOf(group));
  const waves: Map<TableSchema, Row[]>[] = [];
  const mended = new Map<TableSchema, Row[]>();
  const add = (to: Map<TableSchema, Row[]>, table: TableSchema, row: Row): void =>
    void (to.get(table)?.push(row) ?? to.set(table, [row]));
  for (const { table, row, cleared, wave } of placed) {
    const nulls = Object.fromEntries(cleared.map((name) => [name, null]));
    add((waves[wave] ??= new Map()), table, cleared.length > 0 ? { ...row, ...nulls } : row);
    if (cleared.length > 0) add(mended, table, row);
  }
  const stepsOf = (kind: RowStep['kind'], byTable: Map<TableSchema, Row[]>): RowStep[] =>
    Array.from(byTable, ([table, rows]) => ({ kind, table, rows }));
  return [...waves.flatMap((byTable) => stepsOf('insert', byTable)), ...stepsOf('put', mended)];
}

function entriesOf(group: Contents): Entry[] {
  const lists = group.map(([table, rows]) => ({
    table,
    entries: rows.map((row): Entry => ({ table, row, references: [], cleared: [], wave: 0, state: 'waiting' })),
  }));
  for (const { table, entries } of lists) {
    for (const { columns, target } of table.foreignKeys) {
      const parents = lists.find((list) => qualifiedName(list.table) === qualifiedName(target))?.entries ?? [];
      const types = columns.map((name) => columnOf(table, name));
      const nullable = columns.filter((name) => columnOf(table, name).nullable);
      const byKey = new Map(parents.map((one) => [tupleIdentity(types, valuesAt(one.row, target.columns)), one]));
      for (const entry of entries) {
        const parent = byKey.get(tupleIdentity(types, valuesAt(entry.row, columns)));
        if (parent && parent !== entry) entry.references.push({ parent, nullable });
      }
    }
  }
  return lists.flatMap(({ entries }) => entries);
}

function inOrder(entries: readonly Entry[]): Entry[] {
  const placed: Entry[] = [];
  for (const start of entries) {
    // A stack of our own, since a chain of rows can be longer than the call stack.
    const path = start.state === 'placed' ? [] : [start];
    for (let entry = path.at(-1); entry; entry = path.at(-1)) {
      entry.state = 'open';
      const parent = entry.references.at(-1)?.parent;
      if (!parent) {
        entry.state = 'placed';
        placed.push(entry);
        path.pop();
      } else if (parent.state === 'placed') {
        entry.wave = Math.max(entry.wave, parent.wave + (parent.table === entry.table ? 0 : 1));
        entry.references.pop();
      } else if (parent.state === 'waiting') path.push(parent);
      else cutCircle(path, parent);
    }
  }
  return placed;
}

/** The end of the path leads back to `first`. A circle of required references is left for the tier to judge. */
function cutCircle(path: Entry[], first: Entry): void {
  const canBeCut = ({ references }: Entry): boolean => references.at(-1)?.nullable.length !== 0;
  const cut = path.findLastIndex((entry) => canBeCut(entry) || entry === first);
  if (canBeCut(path[cut] as Entry)) for (const entry of path.splice(cut + 1)) entry.state = 'waiting';
  const { references, cleared } = path.at(-1) as Entry;
  cleared.push(...(references.pop()?.nullable ?? []));
}
