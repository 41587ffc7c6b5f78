import type { Filter, Join } from '../adapter/filter';
import type { FieldPlan } from '../plan/plan';
import { allOf, comparison, EVERY_ROW, exists } from '../query/filters';
import type { Joined, Vantage } from '../query/vantage';
import type { Reference, Route } from './routes';

export function columnsOf(fields: readonly FieldPlan[]): readonly string[] {
  return Object.freeze(fields.map((field) => field.column));
}

/** Of the child's rows, those that mean this parent's model. */
export function ofParentType({ discriminator, parent }: Reference): Filter {
  return discriminator ? comparison('eq', discriminator.column, parent.name) : EVERY_ROW;
}

export function joinDown({ table, scope }: Joined, reference: Reference, where: Filter = EVERY_ROW): Join {
  const [from, to] = [columnsOf(reference.parent.keys), columnsOf(reference.fields)];
  return Object.freeze({ table, from, to, where: allOf([ofParentType(reference), where, scope]) });
}

/** It does not look at a discriminator. */
export function joinUp({ table, scope }: Joined, { parent, fields }: Reference, where: Filter = EVERY_ROW): Join {
  return Object.freeze({ table, from: columnsOf(fields), to: columnsOf(parent.keys), where: allOf([where, scope]) });
}

/** The rows from which the route leads to one that matches the filter which `whereAt` gives for the target. */
export function leadsTo(
  start: Vantage,
  { down, up }: Pick<Route, 'down' | 'up'>,
  whereAt: (target: Vantage) => Filter,
): Filter {
  if (down) {
    const child = start.join(down.child);
    return exists(joinDown(child, down, leadsTo(child, { up }, whereAt)));
  }
  if (!up) return whereAt(start);
  const parent = start.join(up.parent);
  return allOf([ofParentType(up), exists(joinUp(parent, up, whereAt(parent)))]);
}

/** Following a relation gives away the keys that it goes by. */
export function admitRoute(start: Vantage, { down, up }: Route): void {
  for (const { child, fields, discriminator } of [down ?? [], up ?? []].flat()) {
    for (const field of [...fields, discriminator]) if (field?.access) (down ? start.visit(child) : start).admit(field);
  }
}
