import { UnsupportedError } from 'decorm';
import {
  AlreadySealed,
  type Call,
  constructBare,
  deepEqual,
  embeddedPlanOf,
  FieldErrors,
  type FieldPlan,
  Increment,
  isAbsent,
  isDeclared,
  isList,
  isRecord,
  jsonValueOf,
  keyOfModel,
  mapEmbedded,
  type ParsedInput,
  parseInputs,
  type Plan,
  planOf,
  readGiven,
  type RelationPlan,
  setOwn,
  stateOf,
  type Values,
} from 'decorm/internal';
import { keyAsJson } from '../wire/keys';
import { valueAsJson } from '../wire/rows';

export function spellValue(field: FieldPlan, value: unknown): unknown {
  if (value instanceof Increment) return { $increment: jsonValueOf(value.amount) };
  if (value instanceof AlreadySealed)
    throw new UnsupportedError(`A server takes no ready-made hash for ${field.name}. Import it on the server.`);
  if (isAbsent(value) || !field.embedding) return valueAsJson(field, value);
  const inner = embeddedPlanOf(field);
  return mapEmbedded(field, value, (item) => {
    const json = undeclaredIn(inner, item);
    for (const one of inner.fields) {
      const given = readGiven(item, one.name);
      // The server's own initialiser fills a hidden field again, where it would refuse the value.
      const isInitial = one.hidden && deepEqual(given, constructBare(inner.modelClass)[one.name]);
      if (given !== undefined && !isInitial) json[one.name] = spellValue(one, given);
    }
    return json;
  });
}

function undeclaredIn(plan: Plan, source: object): Values {
  const json: Values = {};
  const initial = source instanceof plan.modelClass ? constructBare(plan.modelClass) : {};
  for (const [name, value] of Object.entries(source))
    if (!isDeclared(plan, name) && value !== undefined && !Object.hasOwn(initial, name))
      setOwn(json, name, jsonValueOf(value));
  return json;
}

/** What the caller means to write, as it was given: the server's transforms must not get what ours have made of it. */
export function spellChanges(plan: Plan, { source, values, extras }: ParsedInput): Values {
  const json = jsonValueOf(extras ?? {}) as Values;
  for (const field of plan.fields) {
    if (!(field.name in values)) continue;
    json[field.name] = spellValue(field, field.options.codec ? values[field.name] : readGiven(source, field.name));
  }
  return json;
}

/** The rows of one create, with those nested in them. An object that comes up again is a `$ref` to its first place. */
export class NewRows {
  readonly #spelt = new Map<object, Values>();
  #idCount = 0;

  async spell(call: Call, input: ParsedInput): Promise<Values> {
    const { plan } = call;
    const { source, defaults, errors } = input;
    const earlier = this.#spelt.get(source);
    if (earlier) return { $ref: (earlier.$id ??= ++this.#idCount) };
    const json = { ...(errors.found && undeclaredIn(plan, source)), ...spellChanges(plan, input) };
    this.#spelt.set(source, json);
    // An initialiser that gives each instance another value has given this one's already.
    for (const [name, value] of Object.entries(defaults)) {
      if (!deepEqual(value, constructBare(plan.modelClass)[name]))
        json[name] = spellValue(plan.fieldsByName.get(name) as FieldPlan, value);
    }
    for (const relation of plan.relations.values()) {
      const held = readGiven(source, relation.name);
      if (isAbsent(held)) continue;
      const related: unknown[] = [];
      for (const one of isList(held) ? held : [held]) related.push(await this.#related(call, relation, json, one));
      json[relation.name] = isList(held) ? related : related[0];
    }
    return json;
  }

  async #related(call: Call, relation: RelationPlan, owner: Values, source: unknown): Promise<unknown> {
    if (!isRecord(source)) return jsonValueOf(source);
    const { discriminator, kind } = relation;
    const targets = relation.targets.map(planOf);
    const named = discriminator && owner[discriminator.name];
    const found = targets.find(
      ({ name, modelClass }) => source instanceof modelClass || (!stateOf(source) && name === named),
    );
    if (!found && (discriminator || stateOf(source)?.row)) {
      const names = targets.map(({ name }) => name).join(' or ');
      throw new FieldErrors()
        .add(relation.name, 'relation', `${relation.name} must be a ${names}`)
        .toError(call.plan.name);
    }
    const target = found ?? planOf(relation.targets[0]);
    if (discriminator) owner[discriminator.name] ??= target.name;
    if (stateOf(source)?.row && kind !== 'hasMany' && kind !== 'hasOne')
      return { $key: keyAsJson(target, keyOfModel(target, source)) };
    const child = call.on(call.host.visit(target), 'create', false);
    const [input] = await parseInputs(child, [source]);
    return this.spell(child, input as ParsedInput);
  }
}
