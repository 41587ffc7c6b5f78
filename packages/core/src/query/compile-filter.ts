import type { Filter } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import type { RelationPlan } from '../plan/plan';
import { admitRoute, leadsTo } from '../relations/joins';
import { routesOf } from '../relations/routes';
import { isPlainObject, kindOf } from '../values/kinds';
import { compileCondition, compileLogic } from './compile-condition';
import { allOf, anyOf, EVERY_ROW, exists, not } from './filters';
import { Operator } from './op';
import { type Path, resolvePath } from './path';
import type { Vantage } from './vantage';

/** Checks a user's filter against the model, and turns it into the plain data that adapters take. */
export function compileFilter(vantage: Vantage, where: unknown): Filter {
  return compileConditions(vantage.plan.name, where, (name, condition) => {
    const relation = vantage.plan.relations.get(name);
    return relation ? onRelation(vantage, relation, condition) : onPath(resolvePath(vantage, name), condition);
  });
}

type CompileNamed = (name: string, condition: unknown) => Filter;

/** The form that `where` and `having` share: conditions by name, and logic on such. */
export function compileConditions(model: string, where: unknown, compileNamed: CompileNamed): Filter {
  if (where instanceof Operator) return compileOperator(model, where, compileNamed);
  if (!isPlainObject(where)) {
    throw new QueryError(`A filter of ${model} must be a plain object such as { field: value }, not ${kindOf(where)}.`);
  }
  if (Object.getOwnPropertySymbols(where).length > 0) {
    throw new QueryError(`A filter of ${model} has a symbol for a key. Operators are functions, as in Op.or(a, b).`);
  }
  return allOf(Object.keys(where).map((name) => compileNamed(name, where[name])));
}

function compileOperator(model: string, where: Operator, compileNamed: CompileNamed): Filter {
  if (where.name === 'all') return EVERY_ROW;
  const filter = compileLogic(where, (part) => compileConditions(model, part, compileNamed));
  if (filter) return filter;
  throw new QueryError(`Op.${where.name} needs a field of ${model} to apply to: { field: Op.${where.name}(…) }.`);
}

/** A test that null fails needs the related row to exist. Said so, a database can start from that row's indexes. */
function onPath(path: Path, condition: unknown): Filter {
  const { through, column, inside } = path.source;
  if (through && path.relations.every(({ kind }) => kind === 'belongsTo')) {
    const filter = compileCondition({ ...path, source: inside ? { column, inside } : { column } }, condition);
    if (!holdsForNull(filter))
      return through.reduceRight(
        (where, join) => exists(Object.freeze({ ...join, where: allOf([where, join.where]) })),
        filter,
      );
  }
  return compileCondition(path, condition);
}

function holdsForNull(filter: Filter): boolean {
  if (filter.op === 'and') return filter.filters.every(holdsForNull);
  if (filter.op === 'or') return filter.filters.some(holdsForNull);
  return filter.op === 'not' ? !holdsForNull(filter.filter) : filter.op === 'isNull';
}

function onRelation(vantage: Vantage, relation: RelationPlan, condition: unknown): Filter {
  for (const route of routesOf(vantage.plan, relation)) admitRoute(vantage, route);
  const related = (where: unknown, opposite = false): Filter =>
    anyOf(
      routesOf(vantage.plan, relation).map((route) =>
        leadsTo(vantage, route, (target) => compileFilter(target, opposite ? new Operator('not', [where]) : where)),
      ),
    );
  if (condition instanceof Operator) {
    const filter = compileLogic(condition, (part) => onRelation(vantage, relation, part));
    if (filter) return filter;
    // Only a filter that was left out means any row; one that is undefined is refused.
    const where = condition.operands.length === 0 ? {} : condition.operands[0];
    const { name } = condition;
    if (relation.many ? name === 'some' : name === 'has' || name === 'notNull') return related(where);
    if (name === (relation.many ? 'none' : 'isNull')) return not(related(where));
    if (relation.many && name === 'every') return not(related(where, true));
  }
  const operators = relation.many
    ? 'many rows. Filter it with Op.some(), Op.none() or Op.every()'
    : 'one row. Filter it with Op.has()';
  throw new QueryError(`${vantage.plan.name}.${relation.name} is a relation to ${operators}.`);
}
