import type { Assignments, Row } from '../adapter/adapter';
import { ForbiddenError } from '../errors/errors';
import { fingerprint, storeValue } from '../model/field-values';
import type { FieldPlan } from '../plan/plan';
import { deepEqual } from '../values/deep';
import type { JsonValue } from '../values/json';
import type { Values } from '../values/kinds';
import type { Call } from './call';

/** Gives a new row its tenant and its stamps. */
export function stampNew(call: Call, model: Values): void {
  const { tenant, stamped } = call.plan;
  if (tenant) settleTenant(call, tenant, model);
  for (const field of stamped) model[field.name] = field.stamp?.onCreate(call);
}

function settleTenant({ plan, clearance }: Call, field: FieldPlan, model: Values): void {
  const own = clearance.caller.tenantFor(plan.name, field);
  model[field.name] ??= own ?? null;
  if (own === undefined || deepEqual(fingerprint(field, own), fingerprint(field, model[field.name]))) return;
  throw new ForbiddenError(
    `A new ${plan.name} cannot belong to another tenant than the context's. Leave ${field.name} out.`,
  );
}

/** What the stamps write when an update changes a row. */
export function stampsOnChange(call: Call): Assignments {
  const stamps: Record<keyof Assignments, Record<string, JsonValue>> = { set: {}, add: {} };
  for (const field of call.plan.stamped) {
    const change = field.stamp?.onChange?.(call);
    if (change && 'set' in change) stamps.set[field.column] = storeValue(field, change.set);
    else if (change) stamps.add[field.column] = change.add;
  }
  return stamps;
}

/** Adds them to what is written to a row that has been read. */
export function addStamps(set: Row, stamps: Assignments, stored: Row): Row {
  const stamped: Values = Object.assign(set, stamps.set);
  for (const column in stamps.add) stamped[column] = Number(stored[column] ?? 0) + Number(stamps.add[column]);
  return set;
}
