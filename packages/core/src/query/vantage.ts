import type { Filter } from '../adapter/filter';
import type { TableSchema } from '../adapter/table-schema';
import { QueryError } from '../errors/errors';
import type { FieldPlan, Plan } from '../plan/plan';

/** The model that part of a query is about, and what can be reached from where its rows are kept. */
export interface Vantage {
  readonly plan: Plan;
  /** A related model that the same statement will read. */
  join(target: Plan): Joined;
  /** A related model that a statement of its own will read. */
  visit(target: Plan): Vantage;
  /** Throws unless a query may depend on the values of this field of the model. */
  admit(field: FieldPlan): void;
}

export interface Joined extends Vantage {
  readonly table: TableSchema;
  /** The only rows that the join may find. */
  readonly scope: Filter;
}

/** For an index or check, which sees one row. */
export function withinRow(plan: Plan): Vantage {
  const refuse = (target: Plan): never => {
    throw new QueryError(`It can only look at the row itself, not at a related ${target.name}.`);
  };
  const admit = ({ name, encryption }: FieldPlan): void => {
    if (encryption) throw new QueryError(`The database cannot look at ${name}, which is encrypted. Use @validate().`);
  };
  return { plan, join: refuse, visit: refuse, admit };
}
