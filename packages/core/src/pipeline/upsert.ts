import { concealing } from '../access/conceal';
import type { Row } from '../adapter/adapter';
import { tupleIdentity, valuesAt } from '../adapter/columns';
import type { ColumnSchema } from '../adapter/table-schema';
import { QueryError, UniqueViolationError, UnsupportedError, ValidationError } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import { storeValue, valueProblem } from '../model/field-values';
import { hydrateAll } from '../model/hydrate';
import { describeColumn } from '../plan/describe-column';
import { type FieldPlan, type Plan, uniqueFieldsOf } from '../plan/plan';
import { nameOf, storedFieldNamed } from '../query/field-lookup';
import { among, anyOf, matching } from '../query/filters';
import { Increment } from '../query/op';
import { promised } from '../values/eventual';
import { hasExactly, isAbsent, type Values } from '../values/kinds';
import { lockRows, selfReferences, sendBatch } from './adapter-store';
import { type Call, splitAtRepeats } from './call';
import { createIsOneStatement, createParsed, finishDrafts, openDrafts } from './create';
import { derive } from './draft';
import { editOf, versionNamedBy } from './edit';
import { updatesNeedRow } from './in-place';
import { applyIncrement } from './increments';
import { type ParsedInput, parseInputs } from './input';
import { identityOfKey, keyFieldsOf, keyOfRow, type StoredKey } from './keys';
import { methodStore } from './method-store';
import { rewrite } from './rewrite';
import { stampsOnChange } from './stamps';

/** Each lost race leaves fewer rows to create, so this is reached only while others keep deleting them. */
const MOST_ATTEMPTS = 20;

/** The key or unique fields by which a stored row is recognised. */
interface Target {
  readonly fields: readonly FieldPlan[];
  readonly columns: readonly string[];
  /** Known only where there is a table. */
  schemas?: readonly ColumnSchema[];
  readonly nullsEqual: boolean;
  readonly ignore: boolean;
}

interface UpsertChoice {
  readonly on?: unknown;
  readonly onConflict?: unknown;
}

interface Candidate {
  readonly input: ParsedInput;
  /** Its values of the target, unless it has none that a stored row could share. */
  readonly lookup: StoredKey | undefined;
}

export async function upsert(outer: Call, sources: readonly unknown[], options: UpsertChoice): Promise<Values[]> {
  const target = targetOf(outer, options);
  if (sources.length === 0) return [];
  const inOneStatement = await outer.start((call) => upsertInPlace(call, target, sources));
  if (inOneStatement) return inOneStatement;

  return outer.atomically(async (call) => {
    // With no row to lock, two callers can both go to create it. The loser undoes its attempt and finds the row.
    const canRace = !call.host.storesItself('create');
    for (let attempt = 1; ; attempt++) {
      const missing: Candidate[] = [];
      const work = (inner: Call): Promise<Values[]> => attemptUpsert(inner, target, sources, missing);
      if (!canRace) return work(call);
      try {
        return await call.atomically(work, true);
      } catch (error) {
        const mayHaveRaced = error instanceof UniqueViolationError && attempt < MOST_ATTEMPTS;
        if (!mayHaveRaced || (await lockStored(call, target, missing)).every((row) => !row)) throw error;
      }
    }
  });
}

function targetOf(call: Call, { on, onConflict = 'update' }: UpsertChoice): Target {
  const { plan, host } = call;
  if (onConflict !== 'update' && onConflict !== 'ignore')
    throw new QueryError("upsert's onConflict must be 'update' or 'ignore'.");
  const names =
    on === undefined ? undefined : [on].flat().map((name) => storedFieldNamed(plan, nameOf(plan, name)).name);
  const isSame = (fields: readonly string[]): boolean => !names || fields.toSorted().join() === names.toSorted().join();
  const isKey = isSame(plan.keys.map((field) => field.name));
  const index = isKey
    ? undefined
    : plan.indexes.find(
        ({ unique, where, fields }) =>
          unique && !where && (isSame(fields) || isSame([plan.tenant?.name ?? '', ...fields])),
      );
  if (!isKey && !index) {
    throw new QueryError(
      `upsert's \`on\` must be the key of ${plan.name}, or the fields of a @unique() that has no \`where\`.`,
    );
  }
  if (!isKey && host.storesItself('create')) {
    throw new UnsupportedError(`The repository of ${plan.name} has no database, so it can only upsert by key.`);
  }
  const fields = index ? uniqueFieldsOf(plan, index).map((name) => storedFieldNamed(plan, name)) : keyFieldsOf(plan);
  // Whether a row has a value would show in what comes back.
  for (const field of fields) if (field !== plan.tenant) call.vantage.admit(field);
  const columns = fields.map((field) => field.column);
  return { fields, columns, nullsEqual: index?.nulls === 'equal', ignore: onConflict === 'ignore' };
}

async function candidatesOf(call: Call, target: Target, sources: readonly unknown[]): Promise<Candidate[]> {
  const { plan } = call;
  const inputs = await parseInputs(call, sources);
  // The target's values may be defaults, derived or a setter's doing. Then each row is drafted as a create would draft it.
  const isGiven = ({ values }: ParsedInput): boolean => target.fields.every(({ name }) => !isAbsent(values[name]));
  const isDerived = target.fields.some((field) => field.derivation);
  const hasSetters = plan.fields.some(({ name }) => name in plan.modelClass.prototype);
  if (!plan.tenant && !isDerived && !hasSetters && inputs.every(isGiven))
    return inputs.map((input) => ({ input, lookup: lookupOf(target, input.values) }));
  const drafts = await openDrafts(
    call,
    inputs.map((input) => ({ ...input, errors: new FieldErrors() })),
  );
  if (isDerived) {
    for (const { model } of drafts) await derive(plan, model, false).catch(() => undefined);
  }
  return drafts.map(({ model }, position) => ({
    input: inputs[position] as ParsedInput,
    lookup: lookupOf(target, model),
  }));
}

function lookupOf({ fields, nullsEqual }: Target, model: Values): StoredKey | undefined {
  for (const field of fields) {
    const value = model[field.name];
    if (isAbsent(value) ? !nullsEqual : valueProblem(field, value) !== undefined) return undefined;
  }
  return fields.map((field) => storeValue(field, model[field.name]));
}

function identityOfLookup(call: Call, target: Target, lookup: StoredKey): unknown {
  if (call.host.storesItself('create')) return identityOfKey(lookup);
  return tupleIdentity((target.schemas ??= target.fields.map((field) => describeColumn(call.plan, field))), lookup);
}

async function lockStored(call: Call, target: Target, candidates: readonly Candidate[]): Promise<(Row | undefined)[]> {
  const { columns } = target;
  const lookups = candidates.flatMap(({ lookup }) => (lookup ? [lookup] : []));
  let rows: readonly (Row | undefined)[] = [];
  if (call.host.storesItself('create')) {
    rows = await methodStore.lock(
      call,
      lookups.map((key) => ({ key, index: undefined })),
    );
  } else if (lookups.length > 0) {
    const withNulls = lookups.filter((lookup) => lookup.includes(null));
    const rowOf = (lookup: StoredKey): Row => Object.fromEntries(columns.map((name, i) => [name, lookup[i] ?? null]));
    const whole = among(
      columns,
      lookups.filter((lookup) => !lookup.includes(null)),
    );
    rows = await lockRows(call, anyOf([whole, ...withNulls.map((lookup) => matching(rowOf(lookup)))]));
  }
  const stored = new Map(
    rows.flatMap((row) => (row ? [[identityOfLookup(call, target, valuesAt(row, columns)), row]] : [])),
  );
  return candidates.map(({ lookup }) => lookup && stored.get(identityOfLookup(call, target, lookup)));
}

function runsOf(call: Call, target: Target, candidates: readonly Candidate[]): (readonly Candidate[])[] {
  return splitAtRepeats(candidates, (one) => (one.lookup ? identityOfLookup(call, target, one.lookup) : one));
}

async function attemptUpsert(
  call: Call,
  target: Target,
  sources: readonly unknown[],
  missing: Candidate[],
): Promise<Values[]> {
  const { plan } = call;
  const results: (Values | undefined)[] = [];
  const place = (candidates: readonly Candidate[], models: readonly Values[]): void =>
    candidates.forEach(({ input }, position) => (results[input.index ?? 0] = models[position]));

  for (const run of runsOf(call, target, await candidatesOf(call, target, sources))) {
    const found = await lockStored(call, target, run);
    const existing = run.filter((_one, position) => found[position]);
    const absent = run.filter((_one, position) => !found[position]);
    const rows = found.filter((row) => row !== undefined);
    for (const one of absent) missing.push(one);
    if (absent.length > 0)
      place(
        absent,
        await createParsed(
          call.as('create'),
          absent.map(({ input }) => fromZero(plan, input)),
        ),
      );
    if (target.ignore) {
      place(existing, await concealing(call, rows, () => hydrateAll(plan, rows)));
    } else if (rows.length > 0) {
      const edits = existing.map(({ input }, position) => editOf(plan, input, keyOfRow(plan, rows[position] as Row)));
      place(existing, await rewrite(call.as('update'), edits, rows));
    }
  }
  return results.filter((model) => model !== undefined);
}

/** In a new row, an increment counts from zero. */
function fromZero(plan: Plan, input: ParsedInput): ParsedInput {
  for (const field of plan.fields) {
    const value = input.values[field.name];
    if (value instanceof Increment)
      input.values[field.name] = applyIncrement(field, null, value as Increment, input.errors);
  }
  return input;
}

/** One statement does where each row is valid both ways, and nothing cares which way it went. */
async function upsertInPlace(call: Call, target: Target, sources: readonly unknown[]): Promise<Values[] | undefined> {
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

  const candidates = await candidatesOf(call, target, sources);
  const inputs = candidates.map(({ input }) => input);
  const [first] = inputs as [ParsedInput];
  const names = Object.keys(first.values);
  const written = plan.stored.filter((field) => field.name in first.values && !target.fields.includes(field));
  const isSimple = ({ input, lookup }: Candidate): boolean =>
    lookup !== undefined &&
    !input.extras &&
    hasExactly(input.values, names) &&
    versionNamedBy(plan, input) === undefined;
  const writesOnlyPlainly = written.length > 0 && !written.some((field) => field.readonly);
  if (!writesOnlyPlainly || !candidates.every(isSimple) || runsOf(call, target, candidates).length > 1)
    return undefined;

  const drafts = await openDrafts(call, inputs);
  const items = await promised(() => finishDrafts(call, drafts)).catch((error: unknown) => {
    // It may still be a valid patch.
    if (error instanceof ValidationError) return undefined;
    throw error;
  });
  if (!items) return undefined;
  const update = written.map((field) => field.column);
  const onConflict = { columns: target.columns, update, touch: stampsOnChange(call) };
  const request = Object.freeze({ table, rows: items.map((item) => item.row), onConflict });
  return hydrateAll(plan, await sendBatch(call, items, (adapter, scope) => adapter.insert(request, scope)));
}
