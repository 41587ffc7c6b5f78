import { ValidationError } from '../errors/errors';
import { hydrateAll } from '../model/hydrate';
import { hasExactly, type Values } from '../values/kinds';
import { selfReferences, sendBatch } from './adapter-store';
import type { Call } from './call';
import { addItems, createIsOneStatement } from './create';
import { versionNamedBy } from './edit';
import { updatesNeedRow } from './in-place';
import { type ParsedInput, parseInputs } from './input';
import { splitAtRepeats } from './items';
import { ROWS_PER_SLICE } from './slices';
import { stampsOnChange } from './stamps';
import type { InsertItem } from './store';
import { candidatesOf, identityOfLookup, type Target } from './upsert-target';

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

  const inputs = await parseInputs(call, sources);
  const [first] = inputs as [ParsedInput];
  const written = plan.stored.filter((field) => field.name in first.values && !target.fields.includes(field));
  const writesOnlyPlainly = written.length > 0 && !written.some((field) => field.readonly);
  // All rows are looked at before any is drafted, or defaults and generators would run for drafts that are thrown away.
  if (!writesOnlyPlainly || !(await areAlikeAndDistinct(call, target, inputs))) return undefined;

  const items: InsertItem[] = [];
  try {
    for (let start = 0; start < inputs.length; start += ROWS_PER_SLICE)
      await addItems(call, inputs.slice(start, start + ROWS_PER_SLICE), items);
  } catch (error) {
    // It may still be a valid patch.
    if (error instanceof ValidationError) return undefined;
    throw error;
  }
  const update = written.map((field) => field.column);
  const onConflict = { columns: target.columns, update, touch: stampsOnChange(call) };
  const request = Object.freeze({ table, rows: items.map((item) => item.row), onConflict });
  return hydrateAll(plan, await sendBatch(call, items, (adapter, scope) => adapter.insert(request, scope)));
}

/** Whether all give the same fields, and each names a row of its own. */
async function areAlikeAndDistinct(call: Call, target: Target, inputs: readonly ParsedInput[]): Promise<boolean> {
  const names = Object.keys(inputs[0]?.values ?? {});
  const identities: unknown[] = [];
  for (let start = 0; start < inputs.length; start += ROWS_PER_SLICE) {
    for (const { input, lookup } of await candidatesOf(call, target, inputs.slice(start, start + ROWS_PER_SLICE))) {
      if (!lookup || input.extras || !hasExactly(input.values, names)) return false;
      if (versionNamedBy(call.plan, input) !== undefined) return false;
      identities.push(identityOfLookup(call, target, lookup));
    }
  }
  return splitAtRepeats(identities, (identity) => identity).length === 1;
}
