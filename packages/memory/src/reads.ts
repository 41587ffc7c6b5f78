import {
  type AggregateRequest,
  BackendErrors,
  type ColumnSchema,
  type Explanation,
  type FilterRequest,
  type Join,
  type JsonValue,
  type Row,
  type SelectRequest,
  type TableSchema,
} from 'decorm';
import {
  accumulatorOf,
  columnAt,
  columnOf,
  compileReader,
  compileRowTest,
  type JoinLookup,
  setOwn,
  type Slice,
  sortRows,
  tupleIdentity,
  valuesAt,
} from 'decorm/internal';
import type { Found, Purpose, Table } from './table';

/** One request's view of the tables: with the open transaction's changes, or as they were committed. */
export class Reads {
  readonly #tableOf: (model: TableSchema) => Table;
  readonly #committedOnly: boolean;

  constructor(tableOf: (model: TableSchema) => Table, committedOnly: boolean) {
    this.#tableOf = tableOf;
    this.#committedOnly = committedOnly;
  }

  find({ table, where }: FilterRequest, purpose?: Purpose): Found {
    const test = compileRowTest(table, where, this.#lookup);
    return this.#tableOf(table).find(where, test, this.#committedOnly, purpose);
  }

  select(request: SelectRequest): readonly Row[] {
    const { table, order, perGroup, columns, also } = request;
    const isByKey = order[0]?.column === table.key[0] && order[0]?.direction === 'asc';
    let rows = sortRows(table, this.find(request, isByKey ? 'key order' : 'any order').rows, order, this.#lookup);
    if (perGroup) rows = [...groupsOf(table, perGroup.columns, rows).values()].flatMap((group) => cut(group, perGroup));
    if (!columns && !also) return cut(rows, request);
    const own = (columns ?? table.columns.map(({ name }) => name)).map((column) => [column, { column }] as const);
    const readers = [...own, ...Object.entries(also ?? {})].map(
      ([name, source]) => [name, compileReader(source, this.#lookup)] as const,
    );
    return cut(rows, request).map((row) => {
      const values: Record<string, JsonValue> = {};
      for (const [name, read] of readers) setOwn(values, name, read(row));
      return values;
    });
  }

  explain({ table, where, order }: SelectRequest): Explanation {
    const steps = [this.#tableOf(table).explain(where), ...(order.length > 0 ? ['sort'] : [])];
    return { statement: `select ${table.name}`, plan: steps.join('\n') };
  }

  aggregate(request: AggregateRequest): readonly Row[] {
    const { table, groupBy, compute, result, having, order } = request;
    const keyReaders = groupBy.map((source) => compileReader(source, this.#lookup));
    const keyOf = (row: Row): JsonValue[] => keyReaders.map((read) => read(row));
    const keyColumns = result.columns.slice(0, groupBy.length);
    const rows = this.#rows(request);
    const groups =
      groupBy.length === 0 ? [rows] : grouped(rows, (row) => tupleIdentity(keyColumns, keyOf(row))).values();
    const figures = compute.map((computation, i) => {
      const [{ source }, output] = [computation, result.columns[groupBy.length + i] as ColumnSchema];
      const read = source ? compileReader(source, this.#lookup) : () => true;
      return (group: readonly Row[]): JsonValue => {
        const accumulator = accumulatorOf(computation, source ? columnAt(table, source) : output, output);
        for (const value of group.map(read)) if (value !== null) accumulator.add(value);
        const figure = accumulator.result();
        const fits =
          typeof figure !== 'number' || (output.type === 'integer' ? Number.isSafeInteger : Number.isFinite)(figure);
        if (!fits) throw BackendErrors.unreadable(result, output.name);
        return figure;
      };
    });
    const computed = Array.from(groups, (group): Row => {
      const values = [...keyOf(group[0] ?? {}), ...figures.map((figure) => figure(group))];
      return Object.fromEntries(result.columns.map(({ name }, i) => [name, values[i] ?? null]));
    });
    return cut(sortRows(result, computed.filter(compileRowTest(result, having)), order), request);
  }

  #rows(request: FilterRequest): Row[] {
    return this.find(request).rows;
  }

  /** Each key is looked up once, by index or else among rows that are grouped once, so joins never multiply. */
  readonly #lookup: JoinLookup = (join: Join) => {
    const { table: model, to, where } = join;
    const table = this.#tableOf(model);
    const columns = to.map((name) => columnOf(model, name));
    const index = this.#committedOnly && table.journal.length > 0 ? undefined : table.indexOn(to);
    const test = index && compileRowTest(model, where, this.#lookup);
    let known: Map<unknown, Row[]> | undefined;
    return (values) => {
      known ??= index ? new Map<unknown, Row[]>() : groupsOf(model, to, this.#rows(join));
      const identity = tupleIdentity(columns, values);
      if (index && test && !known.has(identity)) {
        known.set(identity, Array.from(index.idsOf(values), (id) => table.rows.get(id) as Row).filter(test));
      }
      return known.get(identity) ?? [];
    };
  };
}

function cut(rows: readonly Row[], { skip = 0, limit = Infinity }: Slice): readonly Row[] {
  return skip === 0 && limit >= rows.length ? rows : rows.slice(skip, skip + limit);
}

function groupsOf(table: TableSchema, names: readonly string[], rows: readonly Row[]): Map<unknown, Row[]> {
  const columns = names.map((name) => columnOf(table, name));
  return grouped(rows, (row) => tupleIdentity(columns, valuesAt(row, names)));
}

function grouped(rows: readonly Row[], identify: (row: Row) => unknown): Map<unknown, Row[]> {
  const groups = new Map<unknown, Row[]>();
  for (const row of rows) {
    const identity = identify(row);
    if (!groups.get(identity)?.push(row)) groups.set(identity, [row]);
  }
  return groups;
}
