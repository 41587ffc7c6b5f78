import { ValidationError } from '../errors/errors';
import { hydrateAll } from '../model/hydrate';
import type { FieldPlan } from '../plan/plan';
import { after, attempt, type Eventual } from '../values/eventual';
import { hasExactly, type Values } from '../values/kinds';
import { selfReferences, sendBatch } from './adapter-store';
import { type Call, splitAtRepeats } from './call';
import { addItems, createIsOneStatement } from './create';
import { versionNamedBy } from './edit';
import { updatesNeedRow } from './in-place';
import type { ParsedInput } from './input';
import { eachSlice } from './slices';
import { stampsOnChange } from './stamps';
import type { InsertItem } from './store';
import { type Candidate, candidatesOf, identityOfLookup, type Target } from './upsert-target';

/** One statement does where each row is valid both ways, and nothing cares which way it went. */
export async function upsertInPlace(
  call: Call,
  target: Target,
  sources: readonly unknown[],
): Promise<Values[] | undefined> {
  const { plan } = call;
  if (
    plan.isScoped ||
    call.host.farSide ||
    target.ignore ||
    target.nullsEqual ||
    updatesNeedRow(call) ||
    !createIsOneStatement(call, sources)
  )
    return undefined;
  const { table } = call;
  // A row that turns out to exist would still be held to the checks and other uniques as a new one, and use up a number.
  const isTarget = (columns: readonly string[]): boolean => columns.join() === target.columns.join();
  const hasOtherUnique = table.indexes.some(({ unique, columns }) => unique && !isTarget(columns));
  const keyIsSafe = isTarget(table.key) || plan.keys.every((field) => field.generate);
  if (hasOtherUnique || !keyIsSafe || plan.checks.length > 0 || selfReferences(table).length > 0) return undefined;

  const alike = await alikeRows(call, target, sources);
  if (!alike) return undefined;
  const { items, written } = alike;
  const update = written.map((field) => field.column);
  const onConflict = { columns: target.columns, update, touch: stampsOnChange(call) };
  const request = Object.freeze({ table, rows: items.map((item) => item.row), onConflict });
  return hydrateAll(plan, await sendBatch(call, items, (adapter, scope) => adapter.insert(request, scope)));
}

/** The new rows that the sources would make, if all are valid, give the same fields and name different rows. */
async function alikeRows(
  call: Call,
  target: Target,
  sources: readonly unknown[],
): Promise<{ items: InsertItem[]; written: FieldPlan[] } | undefined> {
  const { plan } = call;
  const [items, identities]: [InsertItem[], unknown[]] = [[], []];
  let names: string[] | undefined;
  let written: FieldPlan[] = [];
  const areAlike = (candidates: readonly Candidate[]): boolean => {
    for (const { input, lookup } of candidates) {
      if (!names) written = plan.stored.filter((field) => field.name in input.values && !target.fields.includes(field));
      names ??= Object.keys(input.values);
      if (!lookup || input.extras || !hasExactly(input.values, names)) return false;
      if (versionNamedBy(plan, input) !== undefined) return false;
      identities.push(identityOfLookup(call, target, lookup));
    }
    if (written.length === 0 || written.some((field) => field.readonly)) return false;
    return identities.length < sources.length || splitAtRepeats(identities, (identity) => identity).length === 1;
  };
  const addIfValid = (inputs: readonly ParsedInput[]): Eventual<boolean> =>
    attempt(
      () => addItems(call, inputs, items),
      (): boolean => true,
      (error) => {
        // It may still be a valid patch.
        if (error instanceof ValidationError) return false;
        throw error;
      },
    );
  const isWhole = await eachSlice(call, sources, (inputs) =>
    after(candidatesOf(call, target, inputs), (candidates) => areAlike(candidates) && addIfValid(inputs)),
  );
  return isWhole ? { items, written } : undefined;
}
