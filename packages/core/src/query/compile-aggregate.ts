import type { AggregateRequest, Computation, Row } from '../adapter/adapter';
import type { Ordering, Source } from '../adapter/filter';
import type { ColumnSchema, TableSchema } from '../adapter/table-schema';
import { QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { quoteName, suggest } from '../errors/suggest';
import { blankField } from '../metadata/draft';
import { loadValue } from '../model/field-values';
import { tableOf } from '../plan/compile-table';
import { describeColumn } from '../plan/describe-column';
import type { FieldPlan, Plan } from '../plan/plan';
import { type ColumnType, isNumeric } from '../values/column-types';
import { atScale, shortestDecimal } from '../values/decimal';
import { deepFreeze } from '../values/deep';
import type { JsonValue } from '../values/json';
import { isPlainObject, setOwn, type Values } from '../values/kinds';
import { Aggregate } from './agg';
import { compileCondition } from './compile-condition';
import { compileConditions } from './compile-filter';
import { directionsOf } from './compile-order';
import { compileWhere, namesOf, ROW_OPTIONS, sliceOf } from './compile-query';
import { EVERY_ROW } from './filters';
import { type Path, refuseEncrypted, resolvePath, resolveSortable } from './path';
import type { Vantage } from './vantage';

export const AGGREGATE_OPTIONS = [...ROW_OPTIONS, 'groupBy', 'compute', 'having'];

const AVERAGE_SCALE = 16;

/** One value of a result's row. */
export interface Output {
  /** The field that it behaves as, for `having` and for loading. */
  readonly field: FieldPlan;
  /** Where it is kept more widely than that. */
  readonly storedAs?: Partial<ColumnSchema>;
  /** The places to show at least, of a decimal that may have more. */
  readonly leastScale?: number;
}

export interface CompiledAggregate {
  readonly request: AggregateRequest;
  readonly load: (row: Row) => Values;
}

/** The groups and the figures of an aggregate, by the names that its rows give them. */
export function outputsOf(
  vantage: Vantage,
  { groupBy = [], compute = {} }: Values,
): { outputs: Map<string, Output>; groups: Source[]; computations: Computation[] } {
  const { plan } = vantage;
  const outputs = new Map<string, Output>();
  const groups = namesOf(plan, 'groupBy', groupBy).map((name) => {
    const { field, source } = resolveSortable(vantage, name, 'a group');
    outputs.set(name, { field: asStored(field) });
    return source;
  });
  if (!isPlainObject(compute)) throw new QueryError(`\`compute\` takes figures by name: { total: Agg.sum('field') }.`);
  const computations = Object.entries(compute).map(([name, aggregate]) => {
    if (outputs.has(name))
      throw new QueryError(`${quoteName(name)} is in both groupBy and compute. Rename the figure.`);
    // JavaScript would move such a key to the front of an order.
    if (/^\d+$/.test(name)) throw new QueryError('A figure cannot be named by a number. Give it a word.');
    if (!(aggregate instanceof Aggregate)) throw new QueryError(`The figure ${quoteName(name)} must be made by Agg.`);
    const [computation, output] = compileComputation(vantage, aggregate as Aggregate);
    outputs.set(name, { ...output, field: { ...output.field, name } });
    return computation;
  });
  if (outputs.size === 0) throw new QueryError(`aggregate of ${plan.name} needs a groupBy, or something to compute.`);
  return { outputs, groups, computations };
}

export function outputNamed<T>(outputs: ReadonlyMap<string, T>, name: string): T {
  const output = outputs.get(name);
  if (output) return output;
  throw new QueryError(`${quoteName(name)} is in neither groupBy nor compute. ${suggest(name, outputs.keys())}`);
}

export function compileAggregate(vantage: Vantage, options: Values): CompiledAggregate {
  const { plan } = vantage;
  const { outputs: named, groups, computations } = outputsOf(vantage, options);
  const outputs = new Map([...named].map(([name, output], i) => [name, { ...output, column: `c${i}` }]));
  const columns = [...outputs].map(([name, { field, storedAs, column }]) => ({
    ...describeColumn(plan, field),
    ...storedAs,
    name: column,
    field: name,
    nullable: true,
  }));
  const asked = directionsOf(plan.name, options.order === undefined ? {} : options.order).map(
    ([name, direction]): Ordering => ({ column: outputNamed(outputs, name).column, direction }),
  );
  const ties = columns.slice(0, groups.length).map(({ name }): Ordering => ({ column: name, direction: 'asc' }));
  const having = compileConditions(
    plan.name,
    Object.hasOwn(options, 'having') ? options.having : {},
    (name, condition) => {
      const { field, column } = outputNamed(outputs, name);
      return compileCondition({ plan, field, source: { column } }, condition);
    },
  );
  const request = deepFreeze({
    table: tableOf(plan),
    where: compileWhere(vantage, options),
    groupBy: groups,
    compute: computations,
    result: resultTable(plan, columns),
    having,
    order: [...asked, ...ties],
    ...sliceOf(options),
  });
  const load = (row: Row): Values => {
    const values = {};
    for (const [name, output] of outputs) setOwn(values, name, loadOutput(output, row[output.column] ?? null));
    return values;
  };
  return { request, load };
}

/** Counts the matching rows for each value of some fields. The count is in the column after theirs. */
export function countingRequest(
  plan: Plan,
  where: AggregateRequest['where'],
  fields: readonly FieldPlan[],
): AggregateRequest {
  const columns = [...fields, numberField('integer')].map((field, i) => ({
    ...describeColumn(plan, field),
    name: `c${i}`,
  }));
  return deepFreeze({
    table: tableOf(plan),
    where,
    groupBy: fields.map(({ column }) => ({ column })),
    compute: [{ fn: 'count' }],
    result: resultTable(plan, columns),
    having: EVERY_ROW,
    order: [],
  });
}

function resultTable({ name }: Plan, columns: readonly ColumnSchema[]): TableSchema {
  return { model: name, name: `aggregate of ${name}`, columns, key: [], indexes: [], checks: [], foreignKeys: [] };
}

/** The nulls are a group of their own, and the least of nothing is null, whatever a model would read in their place. */
function asStored(field: FieldPlan): FieldPlan {
  return { ...field, options: { ...field.options, fallback: undefined } };
}

function numberField(type: ColumnType, limits: FieldPlan['limits'] = {}): FieldPlan {
  return { ...blankField(type), type, limits };
}

function compileComputation(vantage: Vantage, { fn, operands }: Aggregate): [Computation, Output] {
  const [name, options] = operands;
  const use = `Agg.${fn}`;
  if (fn === 'count') {
    checkOptions(use, options, ['distinct'], QueryError);
    const distinct = (options as Values | undefined)?.distinct === true;
    const path =
      operands.length === 0 ? undefined : distinct ? resolveSortable(vantage, name, use) : resolvePath(vantage, name);
    if (path) refuseEncrypted(path, use);
    return [{ fn, ...(path && { source: path.source, distinct }) }, { field: numberField('integer') }];
  }
  const path = resolveSortable(vantage, name, use);
  const { field, source } = path;
  if (fn === 'sum' || fn === 'avg') return [{ fn, source }, arithmeticOutput(path, fn)];
  return [{ fn, source }, { field: asStored(field) }];
}

function arithmeticOutput({ plan, field }: Path, fn: 'sum' | 'avg'): Output {
  const { type, limits } = field;
  if (!type || !isNumeric(type) || field.options.codec) {
    throw new QueryError(`Agg.${fn} needs a field of numbers without a codec, and ${plan.name}.${field.name} is none.`);
  }
  if (type === 'integer' || type === 'float') return { field: numberField(fn === 'avg' ? 'float' : type) };
  const { scale } = limits;
  if (fn === 'avg') {
    return { field: numberField('decimal', { scale: Math.max(scale ?? 0, AVERAGE_SCALE) }), leastScale: scale ?? 0 };
  }
  // A sum of bigints may need more than 64 bits.
  return { field: numberField(type, { scale }), storedAs: { type: 'decimal' } };
}

function loadOutput({ field, leastScale }: Output, stored: JsonValue): unknown {
  const isFixed = leastScale === undefined && field.limits.scale !== undefined;
  if (field.type !== 'decimal' || stored === null || isFixed) return loadValue(field, stored);
  // Backends differ in which of the spellings of one value they keep.
  return loadValue(field, atScale(stored as string, leastScale ?? 0) ?? shortestDecimal(stored as string));
}
