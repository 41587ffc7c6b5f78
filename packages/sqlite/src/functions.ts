import type BetterSqlite3 from 'better-sqlite3';
import { BackendErrors, type ColumnSchema, type Computation, type JsonValue, type TableSchema } from 'decorm';
import {
  type Accumulator,
  accumulatorOf,
  addToColumn,
  canonicalJson,
  compileValueTest,
  type Test,
} from 'decorm/internal';
import { decodeJson } from 'decorm/internal/sql';
import { casterOf } from './cast';
import { decoder, encode } from './values';

// What SQLite cannot do exactly is done by the code that the memory engine runs. Each function is told what to do in JSON.

const MOST_REMEMBERED = 100;

/** The part of a table that names it in an error, with the one column that a function reads. */
export type Reading = Pick<TableSchema, 'model' | 'name'> & { readonly columns: readonly [ColumnSchema] };

export interface TestTask extends Reading {
  readonly test: Test;
}

export interface AggregateTask extends Reading {
  readonly fn: Computation['fn'];
  readonly output: ColumnSchema;
}

/** Thrown through SQLite when an increment leaves a column's range. */
export class SumOutOfRange extends Error {
  constructor(readonly column: string) {
    super('out of range');
  }
}

/** A function is called for each row, so it reads its task only once. */
function remembering<Task, Prepared>(prepare: (task: Task) => Prepared): (text: unknown) => Prepared {
  const known = new Map<unknown, Prepared>();
  return (text) => {
    if (!known.has(text)) {
      if (known.size >= MOST_REMEMBERED) known.clear();
      known.set(text, prepare(JSON.parse(text as string) as Task));
    }
    return known.get(text) as Prepared;
  };
}

function readerOf(reading: Reading): (raw: unknown) => JsonValue {
  const [column] = reading.columns;
  const decode = decoder(column);
  return (raw) => {
    const value = raw === null ? null : decode(raw);
    if (value === undefined) throw BackendErrors.unreadable(reading as unknown as TableSchema, column.name);
    return value;
  };
}

const addendOf = remembering((column: ColumnSchema) => ({ column, decode: decoder(column) }));

/** SQLite's own sum would make a float of a decimal, and of an integer that overflows. */
function add(description: unknown, current: unknown, amount: unknown): unknown {
  const { column, decode } = addendOf(description);
  const [stored, addend] = [current, amount].map((raw): JsonValue | undefined => (raw === null ? null : decode(raw)));
  const sum = stored === undefined || addend === undefined ? undefined : addToColumn(column, stored, addend);
  if (sum === undefined) throw new SumOutOfRange(column.name);
  return encode(column, sum);
}

export function defineFunctions(database: BetterSqlite3.Database): void {
  const pure = { deterministic: true, safeIntegers: true };
  const define = (name: string, convert: (text: string) => unknown): unknown =>
    database.function(name, pure, (raw: string | number | bigint | null) =>
      raw === null ? null : convert(String(raw)),
    );
  define('decorm_float', Number);
  define('decorm_bytes', (text) => Buffer.from(text, 'base64'));
  define('decorm_json', (text) => canonicalJson(decodeJson(text) ?? null));
  database.function('decorm_add', pure, add);

  const castOf = remembering(([from, to]: [string, string]) => casterOf(from, to));
  database.function('decorm_cast', pure, (raw: unknown, from: unknown, to: unknown) =>
    castOf(JSON.stringify([from, to]))(raw),
  );

  const testOf = remembering((task: TestTask) => ({
    read: readerOf(task),
    test: compileValueTest(task.columns[0], task.test),
  }));
  database.function('decorm_test', pure, (task: unknown, raw: unknown) => {
    const { read, test } = testOf(task);
    const value = read(raw);
    return Number(value !== null && test(value));
  });

  const aggregateOf = remembering((task: AggregateTask) => ({ ...task, read: readerOf(task) }));
  const step = (known: Accumulator | null, task: unknown, raw: unknown): Accumulator => {
    const { fn, columns, output, read } = aggregateOf(task);
    const accumulator = known ?? accumulatorOf({ fn }, columns[0], output);
    if (raw !== null) accumulator.add(read(raw));
    return accumulator;
  };
  database.aggregate<Accumulator | null>('decorm_aggregate', {
    ...pure,
    start: null,
    step: step as never,
    result: (accumulator) => accumulator?.result() ?? null,
  });
}
