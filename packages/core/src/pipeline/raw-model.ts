import type { Row } from '../adapter/adapter';
import { ModelDefinitionError } from '../errors/errors';
import { mapEmbedded, shapeProblem } from '../model/embedding';
import { columnValueProblem, loadColumnValue, storeColumnValue, storeValue } from '../model/field-values';
import { constructBare, setState, stateOf } from '../model/instance-state';
import { readGiven } from '../model/populate';
import { embeddedPlanOf } from '../plan/compile-plan';
import type { FieldPlan, Plan } from '../plan/plan';
import { VALUE_TYPES } from '../values/column-types';
import type { JsonValue } from '../values/json';
import { isList, isRecord, kindOf, type Values } from '../values/kinds';

// What a user's storage methods exchange with the pipeline: an instance that holds the row as it is to be stored.

/** Nothing in it is hidden, and its JSON is every stored field. */
export function toRawModel(plan: Plan, row: Row): Values {
  const model = rawInstance(plan, (field) => row[field.column]);
  setState(model, { plan, sealed: Object.fromEntries(plan.sealed.map(({ name }) => [name, model[name]])) });
  return model;
}

function rawInstance(plan: Plan, storedOf: (field: FieldPlan) => unknown): Values {
  const model = constructBare(plan.modelClass);
  for (const name of plan.relations.keys()) delete model[name];
  for (const field of plan.fields) {
    const stored = field.transient ? undefined : (storedOf(field) as JsonValue | undefined);
    if (stored === undefined) delete model[field.name];
    else if (stored === null) model[field.name] = null;
    else if (!field.embedding) model[field.name] = loadColumnValue(field, stored);
    else
      model[field.name] = mapEmbedded(field, stored, (item) =>
        rawInstance(embeddedPlanOf(field), ({ name }) => item[name]),
      );
  }
  return Object.defineProperty(model, 'toJSON', { value: () => storedValues(plan, model, 'name'), configurable: true });
}

/** Reads what a storage method gave: a raw model, a copy or the parsed JSON of one, or a loaded model. */
export function fromRawModel(plan: Plan, model: unknown, method: string): Row {
  if (isRecord(model)) return storedValues(plan, model, 'column');
  throw new ModelDefinitionError(`${method}() of the ${plan.name} repository must give the row, not ${kindOf(model)}.`);
}

function storedValues(
  plan: Plan,
  model: Values,
  keyedBy: 'name' | 'column',
  isLoaded = stateOf(model)?.row !== undefined,
): Row {
  const row: Record<string, JsonValue> = {};
  for (const field of plan.stored) {
    const value = readGiven(model, field.name);
    if (value === undefined) continue;
    row[field[keyedBy]] = isLoaded || value === null ? storeValue(field, value) : storeRawValue(plan, field, value);
  }
  return row;
}

function storeRawValue(plan: Plan, field: FieldPlan, raw: unknown): JsonValue {
  const type = field.type && VALUE_TYPES[field.type];
  const revive = (item: unknown): unknown =>
    typeof item === 'string' && type?.storedText?.test(item) ? type.load(item) : item;
  const value = field.array && isList(raw) ? raw.map(revive) : revive(raw);
  const problem = field.embedding ? shapeProblem(field, value) : columnValueProblem(field, value, { wide: true });
  if (problem)
    throw new ModelDefinitionError(`The store of ${plan.name} holds a wrong value: ${field.name} ${problem}.`);
  if (!field.embedding) return storeColumnValue(field, value);
  return mapEmbedded(field, value, (item) => storedValues(embeddedPlanOf(field), item, 'name')) as JsonValue;
}
