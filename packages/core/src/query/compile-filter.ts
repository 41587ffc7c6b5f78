import type { Filter } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import type { FieldPlan, Plan } from '../plan/plan';
import { isList, isPlainObject, kindOf } from '../values/kinds';
import { storedFieldNamed } from './field-lookup';
import { allOf, among, anyOf, comparison, EVERY_ROW, isNull, not } from './filters';
import { Operator } from './op';
import { storeOperand } from './operand';

/** Checks a user's filter against the model, and turns it into the plain data that adapters take. */
export function compileFilter(plan: Plan, where: unknown): Filter {
  if (where instanceof Operator) {
    if (where.name === 'all') return EVERY_ROW;
    const filter = compileLogic(where, (part) => compileFilter(plan, part));
    if (filter) return filter;
    throw new QueryError(`Op.${where.name} needs a field of ${plan.name} to apply to: { field: Op.${where.name}(…) }.`);
  }
  if (!isPlainObject(where)) {
    throw new QueryError(
      `A filter of ${plan.name} must be a plain object such as { field: value }, not ${kindOf(where)}.`,
    );
  }
  if (Object.getOwnPropertySymbols(where).length > 0) {
    throw new QueryError(
      `A filter of ${plan.name} has a symbol for a key. Operators are functions, as in Op.or(a, b).`,
    );
  }
  return allOf(
    Object.entries(where).map(([name, value]) => compileCondition(plan, storedFieldNamed(plan, name), value)),
  );
}

function compileLogic({ name, operands }: Operator, compilePart: (part: unknown) => Filter): Filter | undefined {
  if (name === 'and') return allOf(operands.map(compilePart));
  if (name === 'or') return anyOf(operands.map(compilePart));
  return name === 'not' ? not(compilePart(operands[0])) : undefined;
}

export function hasOrder(field: FieldPlan): boolean {
  return field.type !== 'json' && !field.array;
}

function compileCondition(plan: Plan, field: FieldPlan, condition: unknown): Filter {
  const { column } = field;
  const equals = (value: unknown): Filter => comparison('eq', column, storeOperand(plan, field, value));
  if (!(condition instanceof Operator)) return equals(condition);

  const { name, operands } = condition;
  const compared = (op: 'gt' | 'gte' | 'lt' | 'lte', value: unknown): Filter => {
    if (!hasOrder(field)) throw new QueryError(`${plan.name}.${field.name} has no order, so Op.${name} cannot apply.`);
    return comparison(op, column, storeOperand(plan, field, value));
  };
  const inList = (values: unknown): Filter => {
    if (!isList(values))
      throw new QueryError(`Op.${name} on ${plan.name}.${field.name} takes an array, not ${kindOf(values)}.`);
    if (!hasOrder(field)) return anyOf(Array.from(values, equals));
    return among(
      [column],
      Array.from(values, (value) => [storeOperand(plan, field, value)]),
    );
  };
  switch (name) {
    case 'eq':
      return equals(operands[0]);
    case 'ne':
      return not(equals(operands[0]));
    case 'gt':
    case 'gte':
    case 'lt':
    case 'lte':
      return compared(name, operands[0]);
    case 'between':
      return allOf([compared('gte', operands[0]), compared('lte', operands[1])]);
    case 'in':
      return inList(operands[0]);
    case 'notIn':
      return not(inList(operands[0]));
    case 'isNull':
      return isNull(column);
    case 'notNull':
      return not(isNull(column));
  }
  const filter = compileLogic(condition, (part) => compileCondition(plan, field, part));
  if (filter) return filter;
  throw new QueryError(`Op.${name} is no condition on a field such as ${plan.name}.${field.name}.`);
}

/** For writes, where a filter that came out empty by accident must not mean every row. */
export function compileRestrictingFilter(plan: Plan, where: unknown, method: string): Filter {
  const filter = compileFilter(plan, where);
  if (filter !== EVERY_ROW || (where instanceof Operator && where.name === 'all')) return filter;
  throw new QueryError(`The filter of ${method} restricts nothing. To reach every ${plan.name}, pass Op.all.`);
}
