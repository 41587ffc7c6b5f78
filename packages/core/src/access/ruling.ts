import type { Filter } from '../adapter/filter';
import { ForbiddenError, QueryError } from '../errors/errors';
import type { Plan } from '../plan/plan';
import { compileFilter } from '../query/compile-filter';
import { allOf, anyOf, EVERY_ROW, hasJoin, NO_ROW } from '../query/filters';
import { Operator } from '../query/op';
import type { Vantage } from '../query/vantage';
import { isPlainObject, isPromiseLike } from '../values/kinds';
import type { AccessRule } from './allow';
import type { WriteTest } from './allow';
import type { Caller } from './caller';
import { ownerPathOf } from './owner-path';

/** What a rule comes to for one caller. */
export interface Ruling {
  /** The rows that it allows whatever its `Allow.if`s say. */
  readonly certain: Filter;
  /** The rows that it may allow. Without an `Allow.if`, the same object. */
  readonly possible: Filter;
  readonly test?: WriteTest;
  readonly parts?: readonly Ruling[];
  readonly needsAll?: boolean;
  /** Why some of it could not be worked out, and so denies. */
  readonly failure?: Failure;
}

export interface Failure {
  readonly reason: string;
  readonly cause?: unknown;
}

/** Where a rule's filter is compiled: among the related rows that the caller may read, or among all of the tenant's. */
export type RuleVantage = (sees: 'readable' | 'tenant') => Vantage;

export const ALLOWED: Ruling = { certain: EVERY_ROW, possible: EVERY_ROW };
export const DENIED: Ruling = { certain: NO_ROW, possible: NO_ROW };

export function compileRule(rule: AccessRule, plan: Plan, caller: Caller, at: RuleVantage): Ruling {
  const [{ spec }, { user }] = [rule, caller];
  switch (spec.kind) {
    case 'user':
      return spec.holds(user) ? ALLOWED : DENIED;
    case 'if':
      return { certain: NO_ROW, possible: EVERY_ROW, test: spec.test };
    case 'owner': {
      const path = ownerPathOf(plan, spec.path);
      return user ? byFilter(at, () => path.filterFor(caller.idFor(path.plan.name, path.field))) : DENIED;
    }
    case 'where':
      return byUsersFilter(at, () => caller.ask(spec.filterFor));
    default: {
      const parts = spec.rules.map((part) => compileRule(part, plan, caller, at));
      const join = spec.kind === 'allOf' ? allOf : anyOf;
      const certain = join(parts.map((part) => part.certain));
      const isExact = parts.every((part) => part.certain === part.possible);
      const possible = isExact ? certain : join(parts.map((part) => part.possible));
      return {
        certain,
        possible,
        parts,
        needsAll: spec.kind === 'allOf',
        failure: parts.find((part) => part.failure)?.failure,
      };
    }
  }
}

function byUsersFilter(at: RuleVantage, filterOf: () => unknown): Ruling {
  let where: unknown;
  try {
    where = filterOf();
  } catch (cause) {
    return { ...DENIED, failure: { reason: 'Its Allow.where threw.', cause } };
  }
  if (isPromiseLike(where)) {
    where.then(undefined, () => undefined);
    return {
      ...DENIED,
      failure: { reason: 'Its Allow.where gave a promise. Put what it needs in the context first.' },
    };
  }
  if (!saysNothing(where)) return byFilter(at, () => where);
  return { ...DENIED, failure: { reason: 'Its Allow.where gave an empty filter. For every row, give Op.all.' } };
}

function saysNothing(where: unknown): boolean {
  if (!(where instanceof Operator)) return isPlainObject(where) && Object.keys(where).length === 0;
  const { name, operands } = where as Operator;
  return name === 'and' ? operands.every(saysNothing) : name === 'or' && operands.some(saysNothing);
}

function byFilter(at: RuleVantage, whereOf: () => unknown): Ruling {
  try {
    const where = whereOf();
    const readable = compileFilter(at('readable'), where);
    const plain = compileFilter(at('tenant'), where);
    // A rule that asks for a row's absence must not be met just because the caller cannot see that row.
    const filter = gainsFromFewerRows(plain) ? allOf([plain, readable]) : readable;
    return { certain: filter, possible: filter };
  } catch (cause) {
    if (!(cause instanceof QueryError || cause instanceof ForbiddenError)) throw cause;
    return { ...DENIED, failure: { reason: cause.message, cause } };
  }
}

function gainsFromFewerRows(filter: Filter): boolean {
  if ('filters' in filter) return filter.filters.some(gainsFromFewerRows);
  if (filter.op === 'not') return hasJoin(filter.filter);
  return filter.op === 'exists' ? gainsFromFewerRows(filter.join.where) : hasJoin(filter);
}

export function forbidden(action: string, failure?: Failure): ForbiddenError {
  const advice = failure
    ? `The rule could not be applied. ${failure.reason}`
    : "Check its @access rule and the context's user.";
  return new ForbiddenError(`The caller may not ${action}. ${advice}`, { cause: failure?.cause });
}
