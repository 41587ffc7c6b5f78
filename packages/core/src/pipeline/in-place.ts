import { needsJudging } from '../access/judge';
import type { Row, WriteResult } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import type { FieldPlan } from '../plan/plan';
import { Increment } from '../query/op';
import { checkedReferencesOf, heldFieldsOfReference } from '../relations/checked-references';
import type { Reference } from '../relations/routes';
import { after, type Eventual } from '../values/eventual';
import type { JsonValue } from '../values/json';
import { hasKeys } from '../values/kinds';
import { countRows, selectRows } from './adapter-store';
import type { Call } from './call';
import { needsDeviceRow } from './device-rows';
import { blankModel, deriveOrExplain, requireValid, runSealing, type Sealing, toRow } from './draft';
import { incrementNeedsRow, storeAmount } from './increments';
import type { ParsedInput } from './input';
import { stampsOnChange } from './stamps';

/** Whether something looks at the stored row on every update of this model, whatever changes. */
export function updatesNeedRow(call: Call): boolean {
  const { host, plan, bulk } = call;
  return (
    plan.needsWholeRow || host.runsUserCode('update', bulk) || host.overrides('merge') || needsJudging(call, 'update')
  );
}

export function changeNeedsRow({ plan, host }: Call, input: ParsedInput): boolean {
  const { values, extras } = input;
  if (extras || (host.farSide && needsDeviceRow(input))) return true;
  const references = checkedReferencesOf(host);
  if (references.length > 0 && writesReference(references, input)) return true;
  for (const field of plan.fields) {
    if (field.readonly && values[field.name] !== undefined) return true;
    if (incrementNeedsRow(plan, field) && values[field.name] instanceof Increment) return true;
  }
  return false;
}

function writesReference(references: readonly Reference[], { values }: ParsedInput): boolean {
  return references
    .flatMap(heldFieldsOfReference)
    .some(({ name, stamp }) => name in values || stamp?.onChange !== undefined);
}

/** Validates a change without the stored row, and applies it to the matching rows in one statement. */
export function updateInPlace(
  call: Call,
  where: Filter,
  input: ParsedInput,
  returning: boolean,
): Eventual<WriteResult> {
  const { plan } = call;
  const { values, errors } = input;
  const add: Record<string, JsonValue> = {};
  const written: FieldPlan[] = [];
  for (const field of plan.fields) {
    const value = values[field.name];
    if (value instanceof Increment) add[field.column] = storeAmount(field, value as Increment, errors) ?? null;
    else if (value !== undefined) written.push(field);
  }
  if (written.length > 0)
    return after(validRowOf(call, input, written), (set) => assign(call, where, set, add, returning));
  errors.throwIfAny(plan.name);
  return assign(call, where, {}, add, returning);
}

function validRowOf(call: Call, { values, errors }: ParsedInput, written: readonly FieldPlan[]): Eventual<Row> {
  const { plan } = call;
  const model = blankModel(plan, {});
  for (const { name } of plan.fields) model[name] = values[name] instanceof Increment ? undefined : values[name];
  const draft = { model, errors, index: undefined };
  const checking = written.some((field) => field.embedding)
    ? deriveOrExplain({ ...plan, fields: written }, draft, true).then(() => requireValid(plan, draft, written))
    : requireValid(plan, draft, written);
  return after(checking, () => {
    const sealing: Sealing = [];
    const set = toRow(plan, model, sealing, written);
    return sealing.length > 0 ? runSealing(call, sealing).then(() => set) : set;
  });
}

function assign(call: Call, where: Filter, set: Row, add: Row, returning: boolean): Eventual<WriteResult> {
  if (!hasKeys(set) && !hasKeys(add)) return matchOnly(call, where, returning);
  const { table } = call;
  const request = Object.freeze({ table, where: call.within(where), set, add, touch: stampsOnChange(call), returning });
  return call.request('write', (adapter, scope) => adapter.updateWhere(request, scope));
}

async function matchOnly(call: Call, where: Filter, returning: boolean): Promise<WriteResult> {
  const rows = returning ? await selectRows(call, where) : [];
  return { rows, count: returning ? rows.length : await countRows(call, where) };
}
