import type { Row, WriteResult } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { QueryError, VersionConflictError } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import { hydrate } from '../model/hydrate';
import { readGiven } from '../model/populate';
import type { Plan } from '../plan/plan';
import { allOf, comparison } from '../query/filters';
import { loadRows } from '../relations/load-rows';
import { after, type Eventual } from '../values/eventual';
import { isPlainObject, isRecord, type Values } from '../values/kinds';
import { selectRows } from './adapter-store';
import { inLockedBatches } from './batches';
import type { Call } from './call';
import { type Edit, editOf, editOfOwnRow, resetOmitted } from './edit';
import { changeNeedsRow, updateInPlace, updatesNeedRow } from './in-place';
import { type ParsedInput, parseInputs, type ParseOptions } from './input';
import { forEachItem, splitAtRepeats } from './items';
import { identityOfKey, keyFilter, keyOfRow, notFound, parseKey, type StoredKey, versionConflict } from './keys';
import { read } from './read';
import { rewrite } from './rewrite';
import { lockPrevious } from './stores';

/** After this many lost races `modify` takes the row's lock, so that it cannot starve. */
const OPTIMISTIC_ATTEMPTS = 2;

const UNLISTED: ParseOptions = { unlisted: true };

export function update(outer: Call, sources: readonly unknown[], replacing = false): Eventual<Values[]> {
  const { plan } = outer;
  return applyEdits(outer, (call) =>
    after(parseInputs(call, sources, { changesOnly: !replacing }), (inputs) => {
      const edits: Edit[] = [];
      const add = (edit: Edit): undefined => void edits.push(edit);
      const adding = forEachItem(inputs, (input) =>
        after((replacing ? replacementOf : editOfOwnRow)(plan, input), add),
      );
      return after(adding, () => edits);
    }),
  );
}

async function replacementOf(plan: Plan, input: ParsedInput): Promise<Edit> {
  const omitted = await resetOmitted(plan, input);
  return { ...(await editOfOwnRow(plan, input)), omitted };
}

export function patch(outer: Call, key: unknown, changes: unknown): Eventual<Values[]> {
  const { plan } = outer;
  return applyEdits(outer, (call) => {
    const storedKey = parseKey(plan, key);
    return after(parseInputs(call, [changes]), (inputs) =>
      inputs.map((input) => editOf(plan, withoutRelations(plan, input), storedKey)),
    );
  });
}

function applyEdits(outer: Call, parse: (call: Call) => Eventual<Edit[]>): Eventual<Values[]> {
  if (outer.bulk || updatesNeedRow(outer))
    return outer.atomically((call) => after(parse(call), (edits) => lockAndRewrite(call, edits)));
  return outer.start((call) =>
    after(parse(call), (edits) => {
      const edit = edits[0] as Edit;
      return changeNeedsRow(call, edit)
        ? call.atomically((inner) => lockAndRewrite(inner, edits))
        : editInPlace(call, edit);
    }),
  );
}

async function lockAndRewrite(call: Call, edits: readonly Edit[]): Promise<Values[]> {
  const results: Values[][] = [];
  for (const run of splitAtRepeats(edits, (edit) => identityOfKey(edit.key))) {
    const batch = results.length === 0 ? call : call.as('update');
    results.push(await rewrite(batch, run, await lockPrevious(batch, run)));
  }
  return results.length === 1 ? (results[0] as Values[]) : results.flat();
}

function editInPlace(call: Call, edit: Edit): Eventual<Values[]> {
  const { plan } = call;
  const byKey = keyFilter(plan, [edit.key]);
  const guard = plan.version && edit.version !== undefined && comparison('eq', plan.version.column, edit.version);
  return after(updateInPlace(call, guard ? allOf([byKey, guard]) : byKey, edit, true), ({ rows }) =>
    rows[0] ? [hydrate(plan, rows[0])] : explainNoMatch(call, guard ? byKey : undefined),
  );
}

/** `byKey` is given where the version may have been the reason. */
async function explainNoMatch(call: Call, byKey: Filter | undefined): Promise<never> {
  throw byKey && (await selectRows(call, byKey)).length > 0 ? versionConflict(call.plan) : notFound(call.plan);
}

export async function modify(call: Call, key: unknown, change: (model: Values) => unknown): Promise<Values[]> {
  const { plan } = call;
  if (typeof change !== 'function') throw new QueryError('modify takes a key, then a function that changes the model.');
  const storedKey = parseKey(plan, key);
  const editBy = async (inner: Call, model: Values): Promise<Edit[]> => {
    const version = plan.version && (model[plan.version.name] as number);
    const returned = await inner.enter(() => change(model));
    // An arrow function that assigns to a field returns that value, which may be an object too.
    const isFieldValue = plan.fields.some(({ name }) => model[name] === returned);
    const inputs = await parseInputs(inner, [isRecord(returned) && !isFieldValue ? returned : model], {
      changesOnly: true,
    });
    return inputs.map((input) => ({ ...editOf(plan, input, storedKey), version }));
  };
  for (let attempt = 0; plan.version && attempt < OPTIMISTIC_ATTEMPTS; attempt++) {
    const [model] = await read(call.as('read'), [key]);
    const edits = await editBy(call, model as Values);
    try {
      return await applyEdits(call.as('update'), () => edits);
    } catch (error) {
      if (!(error instanceof VersionConflictError)) throw error;
    }
  }
  return call.atomically((inner) => modifyLocked(inner, storedKey, editBy));
}

async function modifyLocked(
  call: Call,
  key: StoredKey,
  editBy: (call: Call, model: Values) => Promise<Edit[]>,
): Promise<Values[]> {
  const rows = await lockPrevious(call, [{ key, index: undefined }]);
  const [model] = await loadRows(call.as('read'), rows);
  return rewrite(call, await editBy(call, model as Values), rows);
}

export function updateWhere(outer: Call, where: Filter, changes: unknown): Eventual<number> {
  return outer.start((call) =>
    after(parseInputs(call, [changes], UNLISTED), (inputs) => {
      const input = inputs[0] as ParsedInput;
      refuseFixedFields(call.plan, withoutRelations(call.plan, input));
      if (updatesNeedRow(call) || changeNeedsRow(call, input)) return updateRowByRow(call, where, changes, input);
      return after(updateInPlace(call, where, input, false), countOf);
    }),
  );
}

const countOf = ({ count }: WriteResult): number => count;

async function updateRowByRow(call: Call, where: Filter, changes: unknown, { errors }: ParsedInput): Promise<number> {
  const { plan } = call;
  const count = await inLockedBatches(call, where, undefined, async (batch, rows) => {
    // A copy for each row, since a handler may change what it is given.
    const inputs = await parseInputs(batch, new Array<unknown>(rows.length).fill(changes), UNLISTED);
    await rewrite(
      batch,
      inputs.map((each, position) => editOf(plan, each, keyOfRow(plan, rows[position] as Row))),
      rows,
    );
  });
  // With no row to apply them to, the changes have not been looked at yet.
  errors.throwIfAny(plan.name);
  return count;
}

/** Updates never touch relations. Those that came along with a whole row are passed over, but one named as a change would be lost. */
export function withoutRelations(plan: Plan, input: ParsedInput): ParsedInput {
  if (plan.relations.size === 0) return input;
  const { source } = input;
  const isRow = !isPlainObject(source) || (plan.keys.length > 0 && plan.keys.every(({ name }) => name in source));
  const errors = new FieldErrors();
  for (const { name, kind, foreignKey } of isRow ? [] : plan.relations.values()) {
    if (readGiven(source, name) === undefined) continue;
    const fix =
      foreignKey.length > 0
        ? `set ${foreignKey.map((field) => field.name).join(' and ')}`
        : kind === 'manyToMany'
          ? 'use link and unlink'
          : 'write its rows';
    errors.add(name, 'relation', `${name} is a relation, which an update cannot change; ${fix} instead`);
  }
  errors.throwIfAny(plan.name);
  return input;
}

function refuseFixedFields(plan: Plan, { values, source }: ParsedInput): void {
  const errors = new FieldErrors();
  for (const { name, readonly, guardsWrites } of plan.fields) {
    if (readonly && name in values) errors.add(name, 'readonly', `${name} cannot be changed after create`);
    if (guardsWrites && readGiven(source, name) !== undefined) {
      errors.add(name, 'readonly', `${name} cannot be set; to check it, put it in the filter`);
    }
  }
  errors.throwIfAny(plan.name);
}
