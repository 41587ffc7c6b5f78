import { UnsupportedError } from 'decorm';
import {
  type Aggregate,
  anywhere,
  type FieldPlan,
  isPlainObject,
  isRegExp,
  jsonValueOf,
  mapValues,
  Operator,
  OPERATORS,
  outputsOf,
  type Plan,
  planOf,
  type RelationPlan,
  resolvePath,
  storeValue,
  type Values,
} from 'decorm/internal';

// These take queries that have been compiled, and so are known to be right, and spell them as parseQuery reads them.

const SPELLINGS = new Map([...OPERATORS].map(([spelling, name]) => [name, spelling]));

/** The options that stay in this process, or that the server sets. */
const UNSENT = ['signal', 'cache', 'batchSize', 'distinct', 'lock', 'skipLocked', 'noWait'];

export function spellQuery(plan: Plan, options: Values): Values {
  const { where, select, include, ...rest } = options;
  if (options.lock !== undefined)
    throw new UnsupportedError('A lock needs a transaction, which HTTP cannot keep open. Take it on the server.');
  const includes = Object.entries((include ?? {}) as Values).filter(
    ([, scope]) => scope !== false && scope !== undefined,
  );
  return {
    ...Object.fromEntries(
      Object.entries(rest).filter(([name, value]) => value !== undefined && !UNSENT.includes(name)),
    ),
    ...(where !== undefined && { where: spellWhere(plan, where) }),
    ...(select !== undefined && { fields: select }),
    ...(includes.length > 0 && { include: includes.map(([name, scope]) => spellInclude(plan, name, scope)) }),
  };
}

function spellInclude(plan: Plan, relation: string, scope: unknown): Values {
  const target = planOf((plan.relations.get(relation) as RelationPlan).targets[0]);
  return { relation, scope: scope === true ? {} : spellQuery(target, scope as Values) };
}

export function spellAggregate(plan: Plan, { compute = {}, having, ...rest }: Values): Values {
  const { outputs } = outputsOf(anywhere(plan), { ...rest, compute });
  const onOutput = (name: string, condition: unknown): unknown =>
    spellCondition(outputs.get(name)?.field as FieldPlan, condition);
  return {
    ...spellQuery(plan, rest),
    compute: mapValues(compute as Values, (figure) => {
      const { fn, operands } = figure as Aggregate;
      return { [fn]: operands[0] ?? true, ...(operands[1] as Values | undefined) };
    }),
    ...(having !== undefined && { having: spellFilter(having, onOutput) }),
  };
}

export function spellWhere(plan: Plan, where: unknown): unknown {
  return spellFilter(where, (name, condition) => {
    const relation = plan.relations.get(name);
    if (relation) return spellRelationCondition(relation, condition as Operator);
    return spellCondition(resolvePath(anywhere(plan), name).field, condition);
  });
}

function spellFilter(where: unknown, spellNamed: (name: string, condition: unknown) => unknown): unknown {
  if (!(where instanceof Operator)) return mapValues(where as Values, (condition, name) => spellNamed(name, condition));
  return spellLogic(where as Operator, (part) => spellFilter(part, spellNamed)) ?? { and: [] };
}

function spellLogic({ name, operands }: Operator, spellPart: (part: unknown) => unknown): Values | undefined {
  if (name === 'not') return { not: spellPart(operands[0]) };
  return name === 'and' || name === 'or' ? { [name]: operands.map(spellPart) } : undefined;
}

function spellRelationCondition(relation: RelationPlan, condition: Operator): unknown {
  const { name, operands } = condition;
  if (name === 'isNull' || name === 'notNull') return { exists: name === 'notNull' };
  const logic = spellLogic(condition, (part) => spellRelationCondition(relation, part as Operator));
  return logic ?? { [name]: spellWhere(planOf(relation.targets[0]), operands[0] ?? {}) };
}

function spellCondition(field: FieldPlan, condition: unknown): unknown {
  if (!(condition instanceof Operator)) {
    const value = spellValue(field, condition);
    return isPlainObject(value) ? { eq: value } : value;
  }
  const { name, operands } = condition as Operator;
  const [first, second] = operands;
  const spelling = SPELLINGS.get(name) ?? name;
  const all = (values: unknown): unknown[] => (values as unknown[]).map((value) => spellValue(field, value));
  if (name === 'isNull' || name === 'notNull') return { exists: name === 'notNull' };
  if (name === 'regexp')
    return isRegExp(first) ? { regexp: first.source, flags: second ?? first.flags } : { regexp: first, flags: second };
  if (name === 'in' || name === 'notIn' || name === 'between')
    return { [spelling]: all(name === 'between' ? operands : first) };
  if (/^(eq|ne|[gl]te?)$/.test(name)) return { [spelling]: spellValue(field, first) };
  return spellLogic(condition as Operator, (part) => spellCondition(field, part)) ?? { [spelling]: jsonValueOf(first) };
}

function spellValue(field: FieldPlan, value: unknown): unknown {
  return field.options.codec ? { $stored: storeValue(field, value) } : jsonValueOf(value);
}
