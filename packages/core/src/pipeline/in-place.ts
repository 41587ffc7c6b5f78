import { needsJudging } from '../access/judge';
import type { Row, WriteResult } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import type { FieldPlan } from '../plan/plan';
import { Increment } from '../query/op';
import { checkedReferencesOf, heldFieldsOfReference } from '../relations/checked-references';
import type { JsonValue } from '../values/json';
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
  const isWritten = ({ name, stamp }: FieldPlan): boolean => name in values || stamp?.onChange !== undefined;
  if (checkedReferencesOf(host).some((reference) => heldFieldsOfReference(reference).some(isWritten))) return true;
  return plan.fields.some((field) => {
    const value = values[field.name];
    return value !== undefined && (field.readonly || (value instanceof Increment && incrementNeedsRow(plan, field)));
  });
}

/** Validates a change without the stored row, and applies it to the matching rows in one statement. */
export function updateInPlace(call: Call, where: Filter, input: ParsedInput, returning: boolean): Promise<WriteResult> {
  const { plan, table } = call;
  const { values, errors } = input;
  const model = blankModel(plan, {});
  const add: Record<string, JsonValue> = {};
  const written = plan.fields.filter((field) => {
    const value = values[field.name];
    model[field.name] = value instanceof Increment ? undefined : value;
    if (value instanceof Increment) add[field.column] = storeAmount(field, value as Increment, errors) ?? null;
    return model[field.name] !== undefined;
  });
  const draft = { model, errors, index: undefined };
  const changed = new Set(written.map((field) => field.name));
  const checking = written.some((field) => field.embedding)
    ? deriveOrExplain({ ...plan, fields: written }, draft, true).then(() => requireValid(plan, draft, changed))
    : requireValid(plan, draft, changed);

  const write = (set: Row): Promise<WriteResult> => {
    if (isEmpty(set) && isEmpty(add)) return matchOnly(call, where, returning);
    const request = Object.freeze({
      table,
      where: call.within(where),
      set,
      add,
      touch: stampsOnChange(call),
      returning,
    });
    return call.send('write', (adapter, scope) => adapter.updateWhere(request, scope));
  };
  const seal = (): Promise<WriteResult> => {
    const sealing: Sealing = [];
    const set = toRow(plan, model, sealing, written);
    return sealing.length > 0 ? runSealing(call, sealing).then(() => write(set)) : write(set);
  };
  return checking ? checking.then(seal) : seal();
}

function isEmpty(row: Row): boolean {
  return Object.keys(row).length === 0;
}

async function matchOnly(call: Call, where: Filter, returning: boolean): Promise<WriteResult> {
  const rows = returning ? await selectRows(call, where) : [];
  return { rows, count: returning ? rows.length : await countRows(call, where) };
}
