import { ForeignKeyError, Op, QueryError, ValidationError } from 'decorm';
import {
  aboutItem,
  deepEqual,
  embeddedPlanOf,
  FieldErrors,
  type FieldPlan,
  isConcealed,
  isDeclared,
  isList,
  isManaged,
  isNumeric,
  isPlainObject,
  kindOf,
  mapEmbedded,
  type Plan,
  planOf,
  quoteName,
  type RelationPlan,
  setOwn,
  suggest,
  type Values,
} from 'decorm/internal';
import { valueOfJson } from '../wire/read-value';
import { valueAsJson } from '../wire/rows';
import { hidesInside, isServerMade, isWritable } from '../wire/writable';
import { keyOf, listOf } from './arguments';
import type { Visit } from './service';

/** An upsert may turn out to be either of the others, and is held to both. */
export type Purpose = 'create' | 'update' | 'upsert';

/** Turns the rows that a client sent into a write's input, and refuses what a client may not write. */
export class Inputs {
  /** The objects that the JSON names more than once, by their `$id`. */
  readonly #named = new Map<unknown, { plan: Plan; values: Values }>();
  #errors = new FieldErrors();

  constructor(
    readonly visit: Visit,
    readonly purpose: Purpose,
  ) {}

  async one(plan: Plan, json: unknown): Promise<Values> {
    if (!isPlainObject(json))
      throw new ValidationError(`A write of ${plan.name} takes an object, not ${kindOf(json)}.`);
    this.#errors = new FieldErrors();
    const values = await this.#row(plan, json, '', this.purpose);
    this.#errors.throwIfAny(plan.name);
    return values;
  }

  async all(plan: Plan, json: unknown): Promise<Values[]> {
    const inputs: Values[] = [];
    for (const row of listOf('rows', json)) {
      try {
        inputs.push(await this.one(plan, row));
      } catch (error) {
        throw aboutItem(error, inputs.length);
      }
    }
    return inputs;
  }

  async #row(plan: Plan, { $id, $ref, ...json }: Values, path: string, purpose: Purpose): Promise<Values> {
    this.visit.countRows(1);
    const earlier = this.#named.get($ref);
    if (earlier?.plan === plan) return earlier.values;
    if ($ref !== undefined) throw new QueryError(`A "$ref" names no earlier ${plan.name} with that "$id".`);
    const values = this.#fields(plan, json, path, purpose);
    if ($id !== undefined) this.#named.set($id, { plan, values });
    for (const [name, held] of Object.entries(json)) {
      const relation = plan.relations.get(name);
      if (!relation || !this.visit.service.shows(plan, relation)) continue;
      // An update passes over a whole row's relations and refuses one that is named as a change, whatever it holds.
      values[name] = purpose === 'update' ? null : await this.#related(relation, json, held, path + name);
    }
    return values;
  }

  async #related(relation: RelationPlan, owner: Values, json: unknown, path: string): Promise<unknown> {
    if (isList(json) && relation.many) {
      const related: unknown[] = [];
      const single = { ...relation, many: false };
      for (const one of json) related.push(await this.#related(single, owner, one, `${path}.${related.length}`));
      return related;
    }
    // Create refuses any other shape. It must not be handed anything unread.
    if (!isPlainObject(json)) return isList(json) ? [] : json;
    const { $key, $model, ...rest } = json;
    const targets = relation.targets.map(planOf);
    const named = relation.discriminator ? (owner[relation.discriminator.name] ?? $model) : targets[0]?.name;
    const target = targets.find(({ name }) => name === named);
    if (!target) {
      const names = targets.map(({ name }) => name).join(' or ');
      this.#errors.add(path, 'relation', `${path} needs ${relation.discriminator?.name} to say which it is: ${names}`);
      return null;
    }
    if ($key === undefined) return this.#row(target, rest, `${path}.`, 'create');
    if (relation.kind === 'hasMany' || relation.kind === 'hasOne')
      throw new QueryError(`${path} takes new rows, not a "$key". To move a row, set its foreign key.`);
    this.visit.countRows(1);
    const stored = await this.visit.service.repositoryOf(target).findById(keyOf(target, $key));
    if (stored) return stored;
    const fields = relation.foreignKey.map(({ name }) => name);
    throw new ForeignKeyError(`${path} refers to no existing ${target.name}. Use another key.`, { fields });
  }

  #fields(plan: Plan, json: Values, path: string, purpose: Purpose): Values {
    const values: Values = {};
    const mayWrite = (field: FieldPlan): boolean =>
      (['create', 'update'] as const).every(
        (one) => (purpose !== one && purpose !== 'upsert') || isWritable(plan, field, one),
      );
    for (const [name, given] of Object.entries(json)) {
      const field = plan.fieldsByName.get(name);
      const relation = plan.relations.get(name) ?? plan.counts.get(name);
      if (field && mayWrite(field)) {
        const isIgnored = isManaged(field) && !field.key && !field.guardsWrites;
        if (isConcealed(plan, field)) this.visit.guessed.add(field);
        if (!isIgnored) values[name] = this.#value(field, given, path + name, purpose);
      } else if (relation && this.visit.service.shows(plan, relation)) {
        continue;
      } else if (!isDeclared(plan, name) && plan.extras && mayWrite(plan.extras)) {
        setOwn(values, name, given);
      } else if (plan.options.unknown !== 'drop') {
        // What is hidden gets the same answer as what does not exist.
        const known = plan.fields.filter((one) => !isConcealed(plan, one)).map((one) => one.name);
        this.#errors.add(
          path + name,
          'unknown',
          `${plan.name} has no field ${quoteName(name)}. ${suggest(name, known)}`,
        );
      }
    }
    return values;
  }

  #value(field: FieldPlan, json: unknown, path: string, purpose: Purpose): unknown {
    if (purpose === 'create' && json !== null && isServerMade(field)) refuseServerMade(this.#errors, field, path);
    if (field.embedding) {
      const inner = embeddedPlanOf(field);
      const purposeInside = purpose === 'create' ? purpose : 'update';
      return mapEmbedded(field, json, (item, step) => this.#fields(inner, item, `${path}${step}.`, purposeInside));
    }
    try {
      const isIncrement = field.type && isNumeric(field.type) && isPlainObject(json) && '$increment' in json;
      return isIncrement ? Op.increment(valueOfJson(field, json.$increment) as number) : valueOfJson(field, json);
    } catch (error) {
      if (!(error instanceof QueryError)) throw error;
      this.#errors.add(path, 'type', error.message.replace(/\.$/, ''));
      return undefined;
    }
  }
}

function refuseServerMade(errors: FieldErrors, field: FieldPlan, path: string): void {
  errors.add(path, 'generated', `${field.name} is generated by the server; leave it out`);
}

/** The fields of an update that a client may only repeat as they are stored. */
export function fixedFieldsIn(plan: Plan, values: Values): FieldPlan[] {
  return plan.stored.filter((field) => field.name in values && (isServerMade(field) || hidesInside(field)));
}

/** Refuses a change to such a field, and takes the others out of the write. Without a stored row, any value is a change. */
export function settleFixedFields(plan: Plan, values: Values, fields: readonly FieldPlan[], stored?: Values): void {
  const errors = new FieldErrors();
  for (const field of fields) {
    const { name } = field;
    if (stored && name in stored && deepEqual(valueAsJson(field, values[name]), valueAsJson(field, stored[name]))) {
      if (!field.key) delete values[name];
    } else if (isServerMade(field)) {
      refuseServerMade(errors, field, name);
    } else {
      errors.add(name, 'readonly', `${name} cannot be changed over HTTP, which does not show all of it`);
    }
  }
  errors.throwIfAny(plan.name);
}
