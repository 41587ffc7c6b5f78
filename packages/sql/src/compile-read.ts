import type { AggregateRequest, ColumnSchema, FilterRequest, SelectRequest } from 'decorm';
import { columnAt, columnOf, type Slice } from 'decorm/internal';
import { compileFilter, compileSource, isEveryRow, orderClause, Place } from './compile-filter';
import type { Writer } from './dialect';
import { quote } from './sql';
import type { Parameters, Statement } from './statement';

export function columnList(columns: readonly { name: string }[], prefix = ''): string {
  return columns.map(({ name }) => prefix + quote(name)).join(', ');
}

/** The columns of a select's result, in their order. */
export function selectedColumns({ table, columns, also }: SelectRequest): readonly ColumnSchema[] {
  const own = columns?.map((name) => columnOf(table, name)) ?? table.columns;
  return also ? [...own, ...Object.entries(also).map(([name, source]) => ({ ...columnAt(table, source), name }))] : own;
}

export function whereClause({ table, where }: FilterRequest, parameters: Parameters): string {
  return isEveryRow(where) ? '' : ` WHERE ${compileFilter(parameters.dialect, table, where, parameters)}`;
}

const bindLimit: Writer<Slice> = ({ limit }, binder) => binder.value(limit);
const bindSkip: Writer<Slice> = ({ skip }, binder) => binder.value(skip);

function sliceClause(slice: Slice, parameters: Parameters): string {
  const { limit, skip } = slice;
  if (limit === undefined && !skip) return '';
  const text = ` LIMIT ${parameters.dialect.limit(limit === undefined ? undefined : parameters.part(slice, bindLimit))}`;
  return skip ? `${text} OFFSET ${parameters.part(slice, bindSkip)}` : text;
}

export function compileSelect(request: SelectRequest, parameters: Parameters): Statement {
  const { table, order, perGroup, lock, also = {} } = request;
  const { dialect } = parameters;
  const place = new Place(dialect, table, parameters);
  const columns = selectedColumns(request);
  const list = columns.map(({ name }) => {
    const source = Object.hasOwn(also, name) ? also[name] : undefined;
    return source ? `${compileSource(place, source)} AS ${quote(name)}` : quote(name);
  });
  let text: string;
  if (perGroup) {
    const { limit, skip = 0 } = perGroup;
    const rank = `row_number() OVER (PARTITION BY ${perGroup.columns.map(quote).join(', ')}${orderClause(place, order)})`;
    const ranked = `SELECT ${list.join(', ')}, ${rank} AS "#rank" FROM ${place.from}${whereClause(request, parameters)}`;
    text = `SELECT ${columnList(columns)} FROM (${ranked}) AS "#ranked" WHERE "#rank" > ${parameters.value(skip)}`;
    if (limit !== undefined) text += ` AND "#rank" <= ${parameters.value(skip + limit)}`;
    text += ' ORDER BY "#rank"';
  } else {
    text = `SELECT ${list.join(', ')} FROM ${place.from}${whereClause(request, parameters)}${orderClause(place, order)}`;
  }
  return parameters.statement(
    text + sliceClause(request, parameters) + (lock ? dialect.lockClause(lock, request.whenLocked) : ''),
    'read',
  );
}

export function compileCount(request: FilterRequest, parameters: Parameters): Statement {
  const from = parameters.dialect.tableName(request.table);
  return parameters.statement(`SELECT count(*) FROM ${from}${whereClause(request, parameters)}`, 'read');
}

/** Three layers, which read, group and sift. Each names its results, so that no bound value has to be repeated. */
export function compileAggregate(request: AggregateRequest, parameters: Parameters): Statement {
  const { table, groupBy, compute, result, having, order } = request;
  const { dialect } = parameters;
  const place = new Place(dialect, table, parameters);
  const sources = [...groupBy, ...compute.map(({ source }) => source)];
  const read = sources.map((source, i) => `${source ? compileSource(place, source) : 1} AS v${i}`);
  const rows = `SELECT ${read.join(', ')} FROM ${place.from}${whereClause(request, parameters)}`;

  const outputs = result.columns.map((output, i) => {
    const [source, computation] = [sources[i], compute[i - groupBy.length]];
    if (!source || !computation) return source ? `v${i}` : 'count(*)';
    const input = columnAt(table, source);
    if (computation.fn !== 'count') return dialect.compute(computation.fn, result, input, output, `v${i}`);
    return computation.distinct
      ? `count(DISTINCT ${dialect.comparable(result, input, `v${i}`, 'equality')})`
      : `count(v${i})`;
  });
  const keys = groupBy.map((source, i) => dialect.comparable(result, columnAt(table, source), `v${i}`, 'equality'));
  const named = result.columns.map(({ name }, i) => `${outputs[i]} AS ${quote(name)}`);
  const groups = `SELECT ${named.join(', ')} FROM (${rows}) AS "#rows"${keys.length > 0 ? ` GROUP BY ${keys.join(', ')}` : ''}`;

  const sifted =
    whereClause({ table: result, where: having }, parameters) +
    orderClause(new Place(dialect, result, parameters), order);
  return parameters.statement(
    `SELECT * FROM (${groups}) AS "#groups"${sifted}${sliceClause(request, parameters)}`,
    'read',
  );
}
