import { DecormError, ValidationError } from '../errors/errors';
import { aboutItem } from '../errors/batch-item';
import { FieldErrors } from '../errors/field-errors';
import { loadValue, storeValue } from '../model/field-values';
import { isStrangerTo, stateOf } from '../model/instance-state';
import { readGiven, targetNamedBy } from '../model/populate';
import type { Call } from '../pipeline/call';
import { type ParsedInput, parseInputs } from '../pipeline/input';
import { blame } from '../pipeline/items';
import { identityOfKey, keyOfModel } from '../pipeline/keys';
import type { Plan, RelationPlan } from '../plan/plan';
import { DEEPEST_NESTING, deepEqual } from '../values/deep';
import { isAbsent, isList, isPlainObject, isRecord, type Values } from '../values/kinds';
import { setRelated } from './load-rows';
import { type Reference, type Route, routesOf } from './routes';

type Create = (call: Call, inputs: readonly ParsedInput[], nesting: Nesting) => Promise<Values[]>;

/** One object under a relation of one input. */
interface Entry {
  readonly input: ParsedInput;
  readonly path: string;
  readonly source: Values;
  /** The stored row's model, once there is one. */
  model?: Values;
}

export type Nested = Map<RelationPlan, Map<ParsedInput, readonly Entry[]>>;

export function hasNested(plan: Plan, sources: readonly unknown[]): boolean {
  if (plan.relations.size === 0) return false;
  return [...plan.relations.keys()].some((name) =>
    sources.some((source) => isRecord(source) && !isAbsent(readGiven(source, name))),
  );
}

/** The values with which a row refers to these parents: one, or the list of a `@referencesMany`. */
export function valuesReferringTo({ parent, fields, discriminator }: Reference, parents: readonly Values[]): Values {
  const values = fields.map((field, position): [string, unknown] => {
    const key = parent.keys[position] as typeof field;
    const stored = parents.map((model) => storeValue(key, model[key.name]));
    return [field.name, loadValue(field, field.array ? stored : (stored[0] ?? null))];
  });
  return { ...Object.fromEntries(values), ...(discriminator && { [discriminator.name]: parent.name }) };
}

/** The objects under the relations of one create. Each level goes through its own model's pipeline, as one batch. */
export class Nesting {
  readonly #create: Create;
  /** Undefined while the object's own create has not stored it yet. */
  readonly #stored = new Map<object, Values | undefined>();
  #depth = 0;

  constructor(create: Create) {
    this.#create = create;
  }

  /** Stores what the inputs refer to, and gives them its keys. */
  async createParents(call: Call, inputs: readonly ParsedInput[]): Promise<Nested> {
    const { plan } = call;
    for (const { source } of inputs) this.#stored.set(source, undefined);
    const nested: Nested = new Map();
    for (const relation of plan.relations.values()) {
      const given = inputs.filter(({ source }) => !isAbsent(readGiven(source, relation.name)));
      const byInput = new Map(given.map((input) => [input, entriesOf(plan, relation, input)]));
      if (given.length > 0) nested.set(relation, byInput);
      for (const { target, up, down } of given.length === 0 ? [] : routesOf(plan, relation)) {
        if (!up || down) continue;
        const fitting = [...byInput].filter(
          ([input, [entry]]) => !entry || targetOf(plan, relation, input, entry) === target,
        );
        await this.#findOrCreate(
          call,
          call,
          target,
          fitting.flatMap(([, entries]) => entries),
        );
        for (const [input, entries] of fitting) {
          // An initialiser's empty list says nothing against a list of keys.
          if (entries.length > 0) assign(input, valuesReferringTo(up, modelsOf(entries)), relation.name);
          else if (up.fields.some(({ name }) => name in input.values)) byInput.delete(input);
        }
      }
    }
    return nested;
  }

  /** Stores what refers to the new rows. An input that a Prefix dropped has no model. */
  async createChildren(
    call: Call,
    inputs: readonly ParsedInput[],
    models: readonly (Values | undefined)[],
    nested: Nested,
  ): Promise<void> {
    const modelOf = new Map(inputs.flatMap((input, i) => (models[i] ? [[input, models[i]] as const] : [])));
    for (const [input, model] of modelOf) this.#stored.set(input.source, model);
    const parentOf = ({ input }: Entry): Values[] => [modelOf.get(input) as Values];
    for (const [relation, byInput] of nested) {
      const [route] = routesOf(call.plan, relation);
      const entries = [...byInput].flatMap(([input, list]) => (modelOf.has(input) ? list : []));
      if (route.down && entries.length > 0) await this.#createBelow(call, route, entries, parentOf);
      for (const [input, list] of byInput) {
        const model = modelOf.get(input);
        if (model && list.every((entry) => entry.model)) setRelated(model, relation, modelsOf(list));
      }
    }
  }

  async #createBelow(
    call: Call,
    route: Route,
    entries: readonly Entry[],
    parentOf: (entry: Entry) => Values[],
  ): Promise<void> {
    const { target, up } = route;
    const down = route.down as Reference;
    const child = call.on(call.host.join(down.child), 'create');
    if (up) {
      await this.#findOrCreate(call, child, target, entries);
      const links = withoutRepeats(target, entries).map((entry) => ({
        ...entry,
        source: valuesReferringTo(up, modelsOf([entry])),
      }));
      return this.#createAll(call, child, links, (entry) => valuesReferringTo(down, parentOf(entry)));
    }
    // A child whose own create brought this parent along is about to be stored by that.
    const isOnItsWay = ({ source, input }: Entry): boolean =>
      this.#stored.has(source) &&
      !this.#stored.get(source) &&
      readGiven(source, down.belongsTo?.name ?? '') === input.source;
    const fresh = entries.filter((entry) => !isOnItsWay(entry));
    const seen = new Set<object>();
    const repeated = fresh.find(({ source }) => this.#stored.has(source) || seen.size === seen.add(source).size);
    if (repeated) throw invalid(call.plan, repeated, 'is an object that this create has in another place too');
    await this.#createAll(call, child, fresh, (entry) => valuesReferringTo(down, parentOf(entry)));
  }

  /** A model that was loaded stands for its row. Any other object is new, and is created once however often it is named. */
  async #findOrCreate(call: Call, from: Call, target: Plan, entries: readonly Entry[]): Promise<void> {
    const unknown = entries.filter(({ source }) => !stateOf(source)?.row && !this.#stored.has(source));
    const fresh = [...new Map(unknown.map((entry) => [entry.source, entry])).values()];
    if (fresh.length > 0) await this.#createAll(call, call.on(from.host.join(target), 'create'), fresh, () => ({}));
    for (const entry of entries) {
      const isLoaded = stateOf(entry.source)?.row !== undefined && !this.#stored.get(entry.source);
      entry.model = isLoaded ? entry.source : this.#stored.get(entry.source);
      if (isLoaded) call.outer.identities?.noteReferred(call, entry.source);
      if (!entry.model) throw invalid(call.plan, entry, 'is not stored yet. Create it first, or nest this row in it');
      if (isStrangerTo(target, entry.model)) throw invalid(call.plan, entry, `must be a ${target.name}`);
      const lacking = target.keys.find(({ name }) => entry.model?.[name] === undefined);
      if (lacking) throw invalid(call.plan, entry, `must have been loaded with its ${lacking.name}`);
    }
  }

  async #createAll(
    call: Call,
    child: Call,
    entries: readonly Entry[],
    referring: (entry: Entry) => Values,
  ): Promise<void> {
    const [first] = entries;
    if (!first) return;
    if (this.#depth >= DEEPEST_NESTING)
      throw invalid(call.plan, first, `must not nest more than ${DEEPEST_NESTING} levels deep`);
    this.#depth++;
    try {
      const inputs = await parseInputs(
        child,
        entries.map(({ source }) => source),
      );
      inputs.forEach((input, i) => assign(input, referring(entries[i] as Entry), 'the row that it is nested in'));
      await child.enter(() => this.#create(child, inputs, this));
      for (const entry of entries) entry.model = this.#stored.get(entry.source);
    } catch (error) {
      throw aboutEntry(call.plan, error, entries);
    } finally {
      this.#depth--;
    }
  }
}

/** A row that is named twice under one parent is linked once. */
function withoutRepeats(target: Plan, entries: readonly Entry[]): Entry[] {
  const seen = new Map<ParsedInput, Set<unknown>>();
  return entries.filter(({ input, model }) => {
    const keys = seen.get(input) ?? new Set();
    seen.set(input, keys);
    return keys.size < keys.add(identityOfKey(keyOfModel(target, model as Values))).size;
  });
}

function modelsOf(entries: readonly Entry[]): Values[] {
  return entries.map(({ model }) => model as Values);
}

function entriesOf(plan: Plan, { name, many }: RelationPlan, input: ParsedInput): Entry[] {
  const value = readGiven(input.source, name);
  const sources = many && isList(value) ? Array.from(value) : [value];
  if (many !== isList(value) || !sources.every(isRecord)) {
    throw invalid(plan, { input, path: name }, many ? 'must be an array of objects' : 'must be an object');
  }
  return sources.map((source, position) => ({ input, path: many ? `${name}.${position}` : name, source }));
}

function targetOf(plan: Plan, relation: RelationPlan, input: ParsedInput, entry: Entry): Plan {
  const source: object = entry.source;
  const targets = routesOf(plan, relation).map((route) => route.target);
  const target =
    isPlainObject(source) || !relation.discriminator
      ? targetNamedBy(relation, input.values)
      : targets.find((one) => stateOf(source) !== undefined && !isStrangerTo(one, source));
  if (target) return target;
  const names = targets.map(({ name }) => name).join(' or ');
  throw invalid(
    plan,
    entry,
    `must be an instance of ${names}, unless ${relation.discriminator?.name} says which it is`,
  );
}

function assign({ values: given, errors }: ParsedInput, values: Values, origin: string): void {
  for (const [name, value] of Object.entries(values)) {
    if (isAbsent(given[name]) || deepEqual(given[name], value)) given[name] = value;
    else errors.add(name, 'relation', `${name} must agree with ${origin}, or be left out`);
  }
}

function invalid(plan: Plan, { input, path }: Pick<Entry, 'input' | 'path'>, problem: string): ValidationError {
  return blame(new FieldErrors().add(path, 'relation', `${path} ${problem}`).toError(plan.name), input);
}

/** Makes an error about a nested object speak of the caller's own input. */
function aboutEntry(plan: Plan, error: unknown, entries: readonly Entry[]): unknown {
  if (!(error instanceof DecormError)) return error;
  const entry = entries[error.index ?? (entries.length === 1 ? 0 : -1)];
  const found = error instanceof ValidationError ? Object.entries(error.errors) : [];
  if (!entry || found.length === 0) return aboutItem(error, entry?.input.index);
  const errors = new FieldErrors();
  for (const [path, rules] of found) {
    for (const [rule, text] of Object.entries(rules)) {
      errors.add(`${entry.path}.${path}`, rule, text.startsWith(path) ? `${entry.path}.${text}` : text);
    }
  }
  return blame(errors.toError(plan.name), entry.input);
}
