import { QueryError } from '../errors/errors';
import { quoteName, suggest } from '../errors/suggest';
import { planOf } from '../plan/compile-plan';
import type { FieldPlan, Plan, RelationPlan } from '../plan/plan';
import { Operator } from '../query/op';
import { hasOrder } from '../query/path';
import { isList, isPlainObject, kindOf, type Values } from '../values/kinds';
import type { Guard } from './guard';
import { parseItem, parseValue } from './parse-value';

/** The operators of a field, from their JSON spelling to that of `Op`. */
export const OPERATORS: ReadonlyMap<string, string> = new Map([
  ...['eq', 'gt', 'gte', 'lt', 'lte', 'between', 'exists', 'like', 'ilike', 'regexp'].map(
    (name) => [name, name] as const,
  ),
  ...['contains', 'startsWith', 'endsWith', 'includes', 'overlaps'].map((name) => [name, name] as const),
  ['neq', 'ne'],
  ['inq', 'in'],
  ['nin', 'notIn'],
  ['nlike', 'notLike'],
  ['nilike', 'notIlike'],
]);
const LOGIC = ['and', 'or', 'not'];

const op = (name: string, ...operands: unknown[]): Operator => new Operator(name, operands);

/** What a filter may name: a model's fields and relations, or an aggregate's groups and figures. */
export interface Names {
  readonly model: string;
  has(name: string): boolean;
  parse(name: string, condition: unknown, depth: number): unknown;
}

export function parseWhere(guard: Guard, plan: Plan, json: unknown, depth: number): unknown {
  const parse = (name: string, condition: unknown, level: number): unknown => {
    const relation = plan.relations.get(name);
    if (relation && guard.shows(plan, relation)) return parseRelationCondition(guard, relation, condition, level);
    return parseCondition(guard, guard.path(plan, name, level).field, condition, level);
  };
  return parseFilter(guard, { model: plan.name, has: (name) => plan.fieldsByName.has(name), parse }, json, depth);
}

export function parseFilter(guard: Guard, names: Names, json: unknown, depth: number): unknown {
  if (!isPlainObject(json)) throw new QueryError(`A filter of ${names.model} must be an object, not ${kindOf(json)}.`);
  const parts = Object.keys(json).map((name) =>
    LOGIC.includes(name) && !names.has(name)
      ? parseLogic(guard, name, json[name], (part) => parseFilter(guard, names, part, guard.deeper(depth)))
      : { [name]: names.parse(name, json[name], depth) },
  );
  // An empty filter is work too, or a list of lists of them would be free.
  if (parts.length === 0) guard.count();
  return parts.length > 1 ? op('and', ...parts) : (parts[0] ?? {});
}

function parseLogic(guard: Guard, name: string, operand: unknown, parsePart: (part: unknown) => unknown): Operator {
  const parts = name === 'not' ? [operand] : guard.list(quoteName(name), operand);
  if (parts.length === 0) guard.count();
  return op(name, ...parts.map(parsePart));
}

/** An object of operators, all of which must hold. */
function parseOperators(guard: Guard, subject: string, json: Values, parse: (name: string) => unknown): Operator {
  const parts = Object.keys(json).filter((name) => name !== 'flags' || !('regexp' in json));
  if (parts.length === 0) throw new QueryError(`The condition on ${subject} is empty. Give a value or an operator.`);
  const parsed = parts.map((name) => {
    if (!LOGIC.includes(name)) guard.count();
    return parse(name);
  });
  return parsed.length === 1 && parsed[0] instanceof Operator ? parsed[0] : op('and', ...parsed);
}

function unknownOperator(name: string, subject: string, known: Iterable<string>): QueryError {
  return new QueryError(
    `There is no operator ${quoteName(name)} for ${subject}. ${suggest(name, [...known, ...LOGIC])}`,
  );
}

function existence(subject: string, operand: unknown): boolean {
  if (typeof operand === 'boolean') return operand;
  throw new QueryError(`"exists" on ${subject} takes true or false.`);
}

export function parseCondition(guard: Guard, field: FieldPlan, json: unknown, depth: number): unknown {
  if (!isPlainObject(json)) return parseCondition(guard, field, { eq: json }, depth);
  return parseOperators(guard, field.name, json, (name) =>
    LOGIC.includes(name)
      ? parseLogic(guard, name, json[name], (part) => parseCondition(guard, field, part, guard.deeper(depth)))
      : parseOperator(guard, field, name, json),
  );
}

function parseOperator(guard: Guard, field: FieldPlan, spelling: string, json: Values): Operator {
  const [name, operand] = [OPERATORS.get(spelling), json[spelling]];
  if (name === undefined) throw unknownOperator(spelling, field.name, OPERATORS.keys());
  if (name === 'exists') return op(existence(field.name, operand) ? 'notNull' : 'isNull');
  if (operand === null && (name === 'eq' || name === 'ne')) return op(name === 'eq' ? 'isNull' : 'notNull');
  // It may have hidden fields inside, which comparing it whole would give away.
  if (field.embedding)
    throw new QueryError(`${field.name} is embedded. Filter by its fields, as in "${field.name}.field".`);
  const list = (): unknown[] => guard.list(`${quoteName(spelling)} on ${field.name}`, operand);
  switch (name) {
    case 'in':
    case 'notIn': {
      const values = list().flatMap((value) => (value === null ? [] : [parseValue(field, value)]));
      if (!hasOrder(field)) values.forEach(() => guard.count());
      const among = list().includes(null) ? op('or', op('in', values), op('isNull')) : op('in', values);
      return name === 'in' ? among : op('not', among);
    }
    case 'between':
      if (list().length === 2) return op(name, ...list().map((value) => parseValue(field, value)));
      throw new QueryError(`"between" on ${field.name} takes two values.`);
    case 'includes':
    case 'overlaps':
      return op(name, isList(operand) ? list().map((item) => parseItem(field, item)) : parseItem(field, operand));
    case 'regexp':
      if (guard.allowsRegexp) return op(name, operand, json.flags);
      throw new QueryError('"regexp" is not allowed in this query. Use "like" or "ilike".');
    default:
      return op(name, /^(eq|ne|[gl]te?)$/.test(name) ? parseValue(field, isList(operand) ? list() : operand) : operand);
  }
}

function parseRelationCondition(guard: Guard, relation: RelationPlan, json: unknown, depth: number): Operator {
  const { name: subject, many, targets } = relation;
  const known = many ? ['some', 'none', 'every'] : ['has'];
  const any = op(many ? 'some' : 'has');
  if (json === null) return parseRelationCondition(guard, relation, { exists: false }, depth);
  if (!isPlainObject(json)) throw new QueryError(`${subject} is a relation. Filter it as in { "${known[0]}": { … } }.`);
  return parseOperators(guard, subject, json, (name) => {
    const operand = json[name];
    if (name === 'exists') return existence(subject, operand) ? any : op('not', any);
    if (LOGIC.includes(name)) {
      return parseLogic(guard, name, operand, (part) =>
        parseRelationCondition(guard, relation, part, guard.deeper(depth)),
      );
    }
    if (!known.includes(name)) throw unknownOperator(name, subject, [...known, 'exists']);
    return op(name, targets.map((target) => parseWhere(guard, planOf(target), operand, guard.deeper(depth)))[0]);
  });
}
