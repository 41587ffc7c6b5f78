import { QueryError } from '../errors/errors';
import { quoteName, suggest } from '../errors/suggest';
import { embeddedPlanOf, planOf } from '../plan/compile-plan';
import { type FieldPlan, isConcealed, type Plan, type RelationPlan } from '../plan/plan';
import { nameOf } from '../query/field-lookup';
import { type Path, resolvePath } from '../query/path';
import { anywhere } from '../query/anywhere';
import { isList, kindOf } from '../values/kinds';

/** The most that an untrusted query may ask for. */
export interface QueryLimits {
  /** How deeply logic, relations, includes and paths may nest. Defaults to 8. */
  readonly depth: number;
  /** The conditions, sort fields, includes, counts, groups and figures, all together. Defaults to 100. */
  readonly conditions: number;
  /** The items of one list. Defaults to 1,000. */
  readonly listLength: number;
  /** The `limit` or `size`, and the limit of a query that gives none. Defaults to 1,000. */
  readonly pageSize: number;
  /** The related rows in one result, each counted wherever it appears. Defaults to 10,000. */
  readonly includedRows: number;
  /** The characters of a query that comes as text. Defaults to 100,000. */
  readonly textLength: number;
}

export const DEFAULT_LIMITS: QueryLimits = {
  depth: 8,
  conditions: 100,
  listLength: 1000,
  pageSize: 1000,
  includedRows: 10_000,
  textLength: 100_000,
};

const UNITS: Readonly<Record<keyof QueryLimits, string>> = {
  depth: 'levels of nesting',
  conditions: 'conditions, sort fields and includes',
  listLength: 'items in a list',
  pageSize: 'rows in a page',
  includedRows: 'included rows',
  textLength: 'characters',
};

/** Holds one untrusted query to its limits, and to the names that it may know. */
export class Guard {
  /** Set by a caller that refuses a result deeper than `limits.depth`, so that an include may ask for a whole tree. */
  measuresResults = false;
  #conditions = 0;

  constructor(
    readonly limits: QueryLimits,
    readonly allowsRegexp: boolean,
    readonly allowsDeleted: boolean,
    /** Whether a relation may lead to this model. */
    readonly reaches: (plan: Plan) => boolean,
  ) {}

  shows(plan: Plan, relation: RelationPlan): boolean {
    return !isConcealed(plan, relation) && relation.targets.every((target) => this.reaches(planOf(target)));
  }

  /** What is hidden gets the same answer as what does not exist, and is never suggested. */
  requireVisible(plan: Plan, name: string): string {
    const known = [...visibleFieldsOf(plan), ...this.#relationsOf(plan)];
    if (known.includes(name)) return name;
    throw new QueryError(`${plan.name} has no field ${quoteName(name)}. ${suggest(name, known)}`);
  }

  within(limit: keyof QueryLimits, count: number): number {
    if (count <= this.limits[limit]) return count;
    throw new QueryError(`A query may have at most ${this.limits[limit]} ${UNITS[limit]}. Ask for less.`);
  }

  deeper(depth: number, levels = 1): number {
    return this.within('depth', depth + levels);
  }

  count(): void {
    this.within('conditions', ++this.#conditions);
  }

  list(owner: string, value: unknown): unknown[] {
    if (!isList(value)) throw new QueryError(`${owner} takes an array, not ${kindOf(value)}.`);
    this.within('listLength', value.length);
    return Array.from(value);
  }

  /** One name, or a list of them. */
  names(plan: Plan, owner: string, value: unknown): string[] {
    return (typeof value === 'string' ? [value] : this.list(owner, value)).map((name) => nameOf(plan, name));
  }

  path(start: Plan, name: string, depth: number): Path {
    const steps = start.fieldsByName.has(name) ? [name] : name.split('.', this.limits.depth + 2);
    this.deeper(depth, steps.length - 1);
    let plan: Plan | undefined = start;
    for (let i = 0; plan && i < steps.length; i++) {
      const step = this.requireVisible(plan, steps[i] ?? '');
      const field: FieldPlan | undefined = plan.fieldsByName.get(step);
      const relation: RelationPlan | undefined = plan.relations.get(step);
      if (field?.embedding?.shape === 'map') i++;
      plan = relation ? planOf(relation.targets[0]) : field?.embedding && embeddedPlanOf(field);
    }
    return resolvePath(anywhere(start), name);
  }

  relation(plan: Plan, name: string): RelationPlan {
    const relation = plan.relations.get(name);
    if (relation && this.shows(plan, relation)) return relation;
    throw new QueryError(`${plan.name} has no relation ${quoteName(name)}. ${suggest(name, this.#relationsOf(plan))}`);
  }

  #relationsOf(plan: Plan): string[] {
    return [...plan.relations.values()].filter((relation) => this.shows(plan, relation)).map(({ name }) => name);
  }
}

export function visibleFieldsOf(plan: Plan): string[] {
  return plan.stored.filter((member) => !isConcealed(plan, member)).map(({ name }) => name);
}
