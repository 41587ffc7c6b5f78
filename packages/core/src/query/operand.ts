import { QueryError } from '../errors/errors';
import { storeValue, valueProblem } from '../model/field-values';
import type { FieldPlan, Plan } from '../plan/plan';
import { deepFreeze } from '../values/deep';
import { jsonProblem, type JsonValue } from '../values/json';
import { isList } from '../values/kinds';

/** An operand may be longer or finer than the column allows; it then just matches nothing. An array keeps its item type. */
const OPERAND_LIMITS = { wide: true };

/** Checks a value that a field is compared with, and gives its stored form. */
export function storeOperand(plan: Plan, field: FieldPlan, given: unknown, role = 'filter'): JsonValue {
  if (given === undefined)
    throw new QueryError(`The ${role} of ${plan.name} has undefined for ${field.name}. Give it a value.`);
  if (given === null) {
    const fix = role === 'filter' ? 'Write Op.isNull() to find nulls.' : 'Give it a value.';
    throw new QueryError(`The ${role} of ${plan.name} has null for ${field.name}. ${fix}`);
  }
  const value =
    field.array && isList(given) ? Array.from(given, lowered.bind(undefined, field)) : lowered(field, given);
  const problem = valueProblem(field, value, field.array ? { wide: field.limits.wide } : OPERAND_LIMITS);
  const stored = problem === undefined ? storeValue(field, value) : null;
  // The objects inside an embedded value have not been looked at yet.
  const found = problem ?? (field.embedding && jsonProblem(stored));
  if (found) throw new QueryError(`The ${role} of ${plan.name} is wrong: ${field.name} ${found}.`);
  return deepFreeze(stored);
}

function lowered({ type }: FieldPlan, value: unknown): unknown {
  return type === 'uuid' && typeof value === 'string' ? value.toLowerCase() : value;
}

/** Checks an item that an array is searched for, and gives its stored form. */
export function storeItem(plan: Plan, field: FieldPlan, item: unknown): JsonValue {
  const uncoded = { ...field, extras: false, options: { ...field.options, codec: undefined } };
  if (field.array) return (storeOperand(plan, uncoded, [item]) as [JsonValue])[0];
  const stored = storeOperand(plan, uncoded, item);
  if (typeof stored !== 'object') return stored;
  throw new QueryError(
    `The JSON of ${plan.name}.${field.name} can only be searched for strings, numbers and booleans.`,
  );
}
