import { addToColumn } from '../adapter/columns';
import type { FieldErrors } from '../errors/field-errors';
import { loadValue, storeValue, valueProblem } from '../model/field-values';
import type { FieldPlan, Plan } from '../plan/plan';
import type { Increment } from '../query/op';
import { isNumeric } from '../values/column-types';
import type { JsonValue } from '../values/json';

/** The amount in stored form, or undefined once it has been reported as wrong. */
export function storeAmount(field: FieldPlan, { amount }: Increment, errors: FieldErrors): JsonValue | undefined {
  const { type, name } = field;
  if (type !== undefined && (!isNumeric(type) || field.array || field.options.codec)) {
    errors.add(name, 'type', `${name} is not a number, so it cannot be incremented`);
    return undefined;
  }
  const isExact = Number.isSafeInteger(amount);
  const value =
    isExact && type === 'bigint' ? BigInt(amount as number) : isExact && type === 'decimal' ? String(amount) : amount;
  const problem = type ? valueProblem(field, value) : Number.isFinite(value) ? undefined : 'must be a finite number';
  if (!problem) return storeValue(field, value);
  errors.add(name, 'type', `${name} has an increment that ${problem}`);
  return undefined;
}

/** The field's value after the increment; where that fails, the value it has. */
export function applyIncrement(field: FieldPlan, current: unknown, increment: Increment, errors: FieldErrors): unknown {
  const amount = storeAmount(field, increment, errors);
  if (amount === undefined) return current;
  const column = { type: field.type ?? 'float', ...field.limits, dbType: field.options.dbType };
  const sum = addToColumn(column, storeValue(field, current), amount);
  if (sum !== undefined) return loadValue(field, sum);
  errors.add(field.name, 'type', `${field.name} must stay within what its column can hold`);
  return current;
}

/** Whether anything but the database has to see the sum. */
export function incrementNeedsRow(plan: Plan, field: FieldPlan): boolean {
  const isJudged = field.rules.length > 0 || field.allowedValues !== undefined || plan.classValidator !== undefined;
  return isJudged || field.options.fallback !== undefined || field.transient;
}
