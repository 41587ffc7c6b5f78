import { concealing } from '../access/conceal';
import type { Row } from '../adapter/adapter';
import { valuesAt } from '../adapter/columns';
import { UniqueViolationError } from '../errors/errors';
import { hydrateAll } from '../model/hydrate';
import type { Plan } from '../plan/plan';
import { among, anyOf, matching } from '../query/filters';
import { Increment } from '../query/op';
import type { Values } from '../values/kinds';
import { lockRows } from './adapter-store';
import type { Call } from './call';
import { createParsed } from './create';
import { editOf } from './edit';
import { applyIncrement } from './increments';
import { type ParsedInput, parseInputs } from './input';
import { splitAtRepeats } from './items';
import { keyOfRow, type StoredKey } from './keys';
import { methodStore } from './method-store';
import { rewrite } from './rewrite';
import { upsertInPlace } from './upsert-in-place';
import {
  type Candidate,
  candidatesOf,
  identityOfLookup,
  type Target,
  targetOf,
  type UpsertChoice,
} from './upsert-target';

/** Each lost race leaves fewer rows to create, so this is reached only while others keep deleting them. */
const MOST_ATTEMPTS = 20;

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

  for (const run of runsOf(call, target, await candidatesOf(call, target, await parseInputs(call, sources)))) {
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
