import type { CacheMode, SelectRequest, Slice } from '../adapter/adapter';
import type { Filter, Ordering } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import type { FieldPlan, Plan, RelationPlan } from '../plan/plan';
import { admitRoute } from '../relations/joins';
import { type Route, routesOf } from '../relations/routes';
import { isList, isPlainObject, kindOf, type Values } from '../values/kinds';
import { compileFilter } from './compile-filter';
import { compileOrder } from './compile-order';
import { nameOf, relationNamed, storedFieldNamed } from './field-lookup';
import { EVERY_ROW } from './filters';
import { firstRowOrder } from './path';
import type { Deleted } from './types';
import type { Vantage } from './vantage';

export const SHAPE_OPTIONS = ['select', 'include', 'withCount', 'maxIncluded', 'signal'];
export const LOCK_OPTIONS = ['lock', 'skipLocked', 'noWait'];
export const ROW_OPTIONS = ['where', 'order', 'limit', 'skip', 'deleted'];
export const KEY_OPTIONS = [...SHAPE_OPTIONS, ...LOCK_OPTIONS, 'deleted', 'cache'];
const INCLUDE_OPTIONS = [...ROW_OPTIONS, 'select', 'include', 'withCount', 'recursive'];

/** It also stops an `include` that contains itself. */
const DEEPEST_INCLUDE = 100;

/** Which rows a query wants, in which order. */
export interface RowChoice extends Slice {
  readonly where: Filter;
  readonly order: readonly Ordering[];
}

/** What a query wants of each row. */
export interface Shape {
  /** Undefined for all fields. */
  readonly select?: readonly FieldPlan[];
  readonly includes: readonly Include[];
  readonly counts: readonly RelationPlan[];
  readonly maxIncluded?: number;
  readonly locking?: Locking;
}

export type Locking = Pick<SelectRequest, 'lock' | 'whenLocked'>;

export interface Include {
  readonly relation: RelationPlan;
  /** One for each of the relation's targets. */
  readonly branches: readonly Branch[];
  /** How many levels to follow, where it is recursive. */
  readonly depth?: number;
}

export interface Branch extends RowChoice {
  readonly route: Route;
  /** The order was asked for, and is not just the model's default. */
  readonly isOrdered: boolean;
  readonly deleted: Deleted | undefined;
  readonly shape: Shape;
}

export const WHOLE_ROW: Shape = Object.freeze({ includes: [], counts: [] });

/** A query's options, once they are known to be among `known`. */
export function optionsOf(plan: Plan, method: string, query: unknown, known: readonly string[]): Values {
  checkOptions(`${method} of ${plan.name}`, query, known, QueryError);
  return (query ?? {}) as Values;
}

export function deletedOf(plan: Plan, deleted: unknown): Deleted | undefined {
  if (deleted === undefined) return undefined;
  if (!plan.deletedAt)
    throw new QueryError(`${plan.name} has no @deletedAt(), so it keeps no deleted rows. Leave \`deleted\` out.`);
  if (deleted === 'include' || deleted === 'only') return deleted;
  throw new QueryError("A query's `deleted` must be 'include' or 'only'.");
}

const CACHE_MODES: readonly CacheMode[] = ['default', 'bypass', 'refresh', 'only', 'stale-if-error'];

export function cacheModeOf(cache: unknown): CacheMode {
  if (CACHE_MODES.includes(cache as CacheMode)) return cache as CacheMode;
  throw new QueryError(`A query's \`cache\` must be one of: ${CACHE_MODES.join(', ')}.`);
}

export function compileWhere(vantage: Vantage, options: Values): Filter {
  // `{ where: undefined }` is refused like any undefined in a filter: it would otherwise match every row.
  return Object.hasOwn(options, 'where') ? compileFilter(vantage, options.where) : EVERY_ROW;
}

export function compileRowChoice(vantage: Vantage, options: Values): RowChoice {
  const [where, order] = [compileWhere(vantage, options), compileOrder(vantage, options.order)];
  const { limit, skip } = sliceOf(options);
  return { where, order, limit, skip };
}

export function sliceOf({ limit, skip }: Values): Slice {
  return {
    limit: limit === undefined ? undefined : countOf('limit', limit),
    skip: skip === undefined ? undefined : countOf('skip', skip),
  };
}

export function countOf(option: string, value: unknown, least = 0): number {
  if (Number.isSafeInteger(value) && (value as number) >= least) return value as number;
  throw new QueryError(`A query's ${option} must be a whole number, ${least} or more.`);
}

export function namesOf(plan: Plan, option: string, names: unknown): string[] {
  if (isList(names)) return [...new Set(Array.from(names, (name) => nameOf(plan, name)))];
  throw new QueryError(`\`${option}\` of ${plan.name} takes an array of names, not ${kindOf(names)}.`);
}

export function compileShape(vantage: Vantage, options: Values, depth = 0): Shape {
  const { select, include, withCount, maxIncluded } = options;
  const locking = lockingOf(options);
  if (select === undefined && include === undefined && withCount === undefined && !locking) return WHOLE_ROW;
  const { plan } = vantage;
  if (include !== undefined && !isPlainObject(include)) {
    throw new QueryError(
      `\`include\` of ${plan.name} takes an object such as { relation: true }, not ${kindOf(include)}.`,
    );
  }
  if (depth > DEEPEST_INCLUDE) {
    throw new QueryError(`Includes can nest ${DEEPEST_INCLUDE} levels deep. For a tree, use { recursive: true }.`);
  }
  return {
    select:
      select === undefined ? undefined : namesOf(plan, 'select', select).map((name) => storedFieldNamed(plan, name)),
    includes: Object.entries(include ?? {}).flatMap(([name, scope]) => {
      const relation = relationNamed(plan, name);
      return scope === false || scope === undefined ? [] : [compileInclude(vantage, relation, scope, depth)];
    }),
    counts:
      withCount === undefined ? [] : namesOf(plan, 'withCount', withCount).map((name) => countable(vantage, name)),
    maxIncluded: maxIncluded === undefined ? undefined : countOf('maxIncluded', maxIncluded),
    locking,
  };
}

function lockingOf({ lock, skipLocked = false, noWait = false }: Values): Locking | undefined {
  if (typeof skipLocked !== 'boolean' || typeof noWait !== 'boolean' || (skipLocked && noWait)) {
    throw new QueryError('A query takes `skipLocked: true` or `noWait: true`, not both.');
  }
  if (lock === undefined && !skipLocked && !noWait) return undefined;
  if (lock !== 'update' && lock !== 'share') {
    throw new QueryError("A query's lock must be 'update' or 'share', and skipLocked and noWait need one.");
  }
  return {
    lock: lock === 'update' ? 'exclusive' : lock,
    whenLocked: skipLocked ? 'skip' : noWait ? 'fail' : undefined,
  };
}

function countable(vantage: Vantage, name: string): RelationPlan {
  const { plan } = vantage;
  const relation = relationNamed(plan, name);
  for (const route of routesOf(plan, relation)) admitRoute(vantage, route);
  if (plan.counts.has(`${name}Count`)) return relation;
  throw new QueryError(
    relation.many
      ? `withCount would overwrite the field ${plan.name}.${name}Count. Rename one of the two.`
      : `${plan.name}.${name} is a relation to one row, so withCount cannot count it.`,
  );
}

function compileInclude(vantage: Vantage, relation: RelationPlan, scope: unknown, depth: number): Include {
  const { plan } = vantage;
  const subject = `The include of ${plan.name}.${relation.name}`;
  if (scope !== true && !isPlainObject(scope))
    throw new QueryError(`${subject} must be true, or an object of options.`);
  const options = scope === true ? {} : scope;
  checkOptions(subject, options, INCLUDE_OPTIONS, QueryError);
  const branches = routesOf(plan, relation).map((route): Branch => {
    admitRoute(vantage, route);
    const target = (route.down ? vantage.visit(route.down.child) : vantage).visit(route.target);
    const shape = compileShape(target, options, depth + 1);
    const isFirstOnly = relation.kind === 'hasOne' && options.order === undefined;
    const { where, limit, skip, order: asked } = compileRowChoice(target, options);
    const order = isFirstOnly ? firstRowOrder(route.target) : asked;
    // Of a polymorphic relation's models, some may keep deleted rows and others not.
    const isAboutOthers = relation.discriminator && options.deleted === 'include' && !route.target.deletedAt;
    const deleted = isAboutOthers ? undefined : deletedOf(route.target, options.deleted);
    return { where, order, limit, skip, route, isOrdered: options.order !== undefined, deleted, shape };
  });
  const { recursive = false } = options;
  if (recursive === false) return { relation, branches };

  if (relation.discriminator || relation.targets[0] !== plan.modelClass) {
    throw new QueryError(
      `${subject} cannot be recursive, since the relation does not lead back to ${plan.name} alone.`,
    );
  }
  if (branches[0]?.shape.includes.some((inner) => inner.relation === relation)) {
    throw new QueryError(`${subject} is recursive, so it need not include ${relation.name} again.`);
  }
  return { relation, branches, depth: recursive === true ? Infinity : countOf('recursive', recursive, 1) };
}
