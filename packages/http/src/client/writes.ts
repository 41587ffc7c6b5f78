import { QueryError, UnsupportedError, VersionConflictError } from 'decorm';
import {
  aboutItem,
  anywhere,
  type Call,
  compileRestrictingFilter,
  editOfOwnRow,
  isList,
  isManaged,
  isPlainObject,
  isRecord,
  keyIn,
  listOf,
  nameOf,
  optional,
  type ParsedInput,
  parseInputs,
  pause,
  planOf,
  relationNamed,
  SHAPE_OPTIONS,
  type Values,
  versionNamedBy,
  withoutRelations,
} from 'decorm/internal';
import { keyAsJson } from '../wire/keys';
import { modelOfJson } from '../wire/rows';
import type { FarCall } from './far-call';
import { keyValues, spellKey, spellKeys, takeShape } from './reads';
import { NewRows, spellChanges, spellValue } from './spell-input';
import { spellWhere } from './spell-query';
import { validateChanges, validateNew } from './validate-early';

/** With no lock to fall back on, `modify` gives up after this many lost races. */
const MOST_ATTEMPTS = 25;
const BACKOFF_MILLISECONDS = 20;

type Speller = (input: ParsedInput) => Promise<Values>;

/** Sends the one row or the list that a call was given. */
async function sendRows(far: FarCall, spell: Speller, changesOnly = false, more: Values = {}): Promise<unknown> {
  const { call, method, args } = far;
  const rows: Values[] = [];
  for (const input of await parseInputs(call, call.bulk ? listOf(method, args[0]) : [args[0]], { changesOnly })) {
    rows.push(
      await spell(input).catch((error: unknown) => {
        throw aboutItem(error, input.index);
      }),
    );
  }
  const filter = Object.fromEntries(Object.entries(far.filter).filter(([name]) => !(name in more)));
  if (!call.bulk) return far.model(await far.send(method, { values: rows[0], filter, ...more }));
  return (await far.send<unknown[]>(method, { rows, filter, ...more })).map(far.model);
}

/** For a server that does not know the model: the values as a database would get them. */
function spellCleaned({ plan }: FarCall, values: Values): Values {
  const written = plan.stored.filter((field) => values[field.name] !== undefined && !isManaged(field));
  return Object.fromEntries(written.map((field) => [field.name, spellValue(field, values[field.name])]));
}

async function changesOf(far: FarCall, input: ParsedInput): Promise<Values> {
  const { plan } = far;
  const version = versionNamedBy(plan, input);
  await validateChanges(far.call, input);
  const changes = far.channel.isForeign
    ? { ...input.extras, ...spellCleaned(far, input.values) }
    : spellChanges(plan, input);
  return version === undefined ? changes : { ...changes, [plan.version?.name ?? '']: version };
}

function create(far: FarCall): Promise<unknown> {
  takeShape(far, far.args[1], SHAPE_OPTIONS);
  const rows = new NewRows();
  return sendRows(far, async (input) => {
    const model = await validateNew(far.call, input);
    const json = await rows.spell(far.call, input);
    return far.channel.isForeign ? { ...json, ...spellCleaned(far, model) } : json;
  });
}

function update(far: FarCall): Promise<unknown> {
  const { plan, method } = far;
  takeShape(far, far.args[1], SHAPE_OPTIONS);
  const spell: Speller = async (input) => {
    const { key } = await editOfOwnRow(plan, input);
    return { ...(await changesOf(far, input)), ...keyValues(far, keyAsJson(plan, key)) };
  };
  return sendRows(far, spell, method !== 'replace');
}

function upsert(far: FarCall): Promise<unknown> {
  const { on, onConflict } = far.take(optional(far.args[1], [])[0], ['on', 'onConflict', ...SHAPE_OPTIONS]);
  const rows = new NewRows();
  const spell: Speller = async (input) => ({
    ...(await changesOf(far, input)),
    ...(await rows.spell(far.call, input)),
  });
  return sendRows(far, spell, false, { on, onConflict });
}

async function changesIn(far: FarCall, given: unknown): Promise<Values> {
  const [input] = await parseInputs(far.call, [given], { unlisted: true });
  return changesOf(far, withoutRelations(far.plan, input as ParsedInput));
}

async function patch(far: FarCall): Promise<unknown> {
  takeShape(far, far.args[2], SHAPE_OPTIONS);
  const key = spellKey(far, far.args[0]);
  return far.model(await far.send('patch', { key, values: await changesIn(far, far.args[1]), filter: far.filter }));
}

async function modify(far: FarCall): Promise<unknown> {
  const { plan, args } = far;
  const [key, change] = [spellKey(far, args[0]), args[1] as (model: Values) => unknown];
  if (typeof change !== 'function') throw new QueryError('modify takes a key, then a function that changes the model.');
  if (far.channel.isForeign)
    throw new UnsupportedError(
      'modify needs a server that can tell whether the row has changed, and rest() knows none. Use patch.',
    );
  takeShape(far, args[2], SHAPE_OPTIONS);
  for (let attempt = 1; ; attempt++) {
    const read = await far.send<Values>('read', { key });
    const model = modelOfJson(plan, read);
    const guards = Object.fromEntries(
      (plan.version ? [plan.version] : plan.stored).map(({ name }) => [name, read[name]]),
    );
    const returned = await far.call.enter(() => change(model));
    // An arrow function that assigns to a field returns that value, which may be an object too.
    const source = isRecord(returned) && !plan.fields.some(({ name }) => model[name] === returned) ? returned : model;
    const [input] = await parseInputs(far.call, [source], { changesOnly: true });
    const values = await changesOf(far, input as ParsedInput);
    const guarded = plan.version ? { values: { ...values, ...guards } } : { values, expected: guards };
    try {
      return far.model(await far.send('patch', { key, ...guarded, filter: far.filter }));
    } catch (error) {
      if (!(error instanceof VersionConflictError) || attempt === MOST_ATTEMPTS) throw error;
    }
    await pause(Math.random() * attempt * BACKOFF_MILLISECONDS, undefined);
  }
}

async function byKey(far: FarCall): Promise<unknown> {
  takeShape(far, far.args[1], SHAPE_OPTIONS);
  return far.model(await far.send(far.method, { key: spellKey(far, far.args[0]), filter: far.filter }));
}

async function deleteAll(far: FarCall): Promise<unknown> {
  takeShape(far, far.args[1], SHAPE_OPTIONS);
  return (await far.send<unknown[]>('deleteAll', { keys: spellKeys(far, far.args[0]), filter: far.filter })).map(
    far.model,
  );
}

async function byFilter(far: FarCall): Promise<unknown> {
  const { plan, method, args } = far;
  const options = args[method === 'updateWhere' ? 2 : 1];
  if (isPlainObject(options) && ['signal', 'deleted', 'cache'].some((name) => name in options))
    far.take(options, ['signal']);
  compileRestrictingFilter(anywhere(plan), args[0], method);
  const filter = { where: spellWhere(plan, args[0]) };
  return (
    await far.send<Values>(
      method,
      method === 'updateWhere' ? { filter, values: await changesIn(far, args[1]) } : { filter },
    )
  ).count;
}

async function link(far: FarCall): Promise<unknown> {
  const { plan, method } = far;
  const [owner, name, others] = far.args;
  const relation = relationNamed(plan, nameOf(plan, name));
  const target = planOf(relation.targets[0]);
  const keys = Array.from(isList(others) ? others : [others], (other) => keyAsJson(target, keyIn(target, other)));
  return (await far.send<Values>(method, { key: keyAsJson(plan, keyIn(plan, owner)), relation: relation.name, keys }))
    .count;
}

export const WRITES: Readonly<Record<string, readonly [Call['operation'], (far: FarCall) => Promise<unknown>]>> = {
  create: ['create', create],
  createAll: ['create', create],
  upsert: ['create', upsert],
  upsertAll: ['create', upsert],
  update: ['update', update],
  updateAll: ['update', update],
  replace: ['update', update],
  patch: ['update', patch],
  modify: ['update', modify],
  updateWhere: ['update', byFilter],
  restore: ['update', byKey],
  link: ['update', link],
  unlink: ['update', link],
  delete: ['delete', byKey],
  purge: ['delete', byKey],
  deleteAll: ['delete', deleteAll],
  deleteWhere: ['delete', byFilter],
};
