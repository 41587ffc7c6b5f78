import { ModelDefinitionError } from 'decorm';
import {
  deepEqual,
  FieldErrors,
  isConcealed,
  isManaged,
  isNumeric,
  isRecord,
  loadKey,
  type Loose,
  type Plan,
  storeValue,
  valueProblem,
  type Values,
} from 'decorm/internal';
import { modelOfJson } from 'decorm/internal/http';
import { spellFields, spellNew } from './spell-write';
import { type Fields, incrementIn, keyOfFields, replay, versionOf, type Write } from './write';

/** A row that the server has changed since this device edited it. */
export interface SyncConflict<M = Loose> {
  /** The model's name. */
  readonly model: string;
  readonly key: unknown;
  /** The row before the edit. */
  readonly base: M;
  /** The row after it. Undefined for a delete. */
  readonly mine: M | undefined;
  /** The server's row. Undefined if that is gone, or may no longer be read. */
  readonly theirs: M | undefined;
  /** The fields that both sides have changed. Without any, the edit is merged by default. */
  readonly fields: readonly string[];
}

/** Gives the side that wins, the values to write over the server's row, or nothing for the default. */
export type ConflictHandler = (conflict: SyncConflict) => Choice | PromiseLike<Choice>;

type Choice = 'mine' | 'theirs' | object | undefined | void;

/** One transaction's writes to one row, beside the row that the server has. */
export class Edit {
  readonly #first: Write;

  constructor(
    readonly plan: Plan,
    readonly writes: readonly Write[],
    readonly theirs: Fields | null,
  ) {
    this.#first = writes[0] as Write;
  }

  /** As the server judges it. */
  get isStale(): boolean {
    const { method, version } = this.#first;
    if (method === 'create' || method === 'restore') return false;
    return this.theirs ? versionOf(this.plan, this.theirs) !== version : method === 'patch';
  }

  get mayMerge(): boolean {
    return this.theirs !== null && this.#clashes().length === 0;
  }

  /** The same writes, as made on the server's row. */
  rebased(): Write[] {
    const version = versionOf(this.plan, this.theirs);
    return this.writes.map((write) => ({ ...write, version }));
  }

  /** The writes that take the place of these, or undefined if the server wins. */
  async resolve(onConflict: ConflictHandler | undefined): Promise<Write[] | undefined> {
    const { plan, theirs } = this;
    const before = this.#first.before as Fields;
    const mine = replay(plan, before, this.writes);
    const isDeleted = !mine || (mine[plan.deletedAt?.name ?? ''] ?? null) !== null;
    const choice: unknown = await onConflict?.({
      model: plan.name,
      key: loadKey(plan, keyOfFields(plan, before)),
      base: modelOfJson(plan, before),
      mine: isDeleted ? undefined : modelOfJson(plan, mine),
      theirs: theirs ? modelOfJson(plan, theirs) : undefined,
      fields: this.#clashes(),
    });
    if (choice === 'theirs' || (choice === undefined && !this.mayMerge)) return undefined;
    if (choice === 'mine' || choice === undefined)
      return theirs ? this.rebased() : isDeleted ? [] : [this.#recreating(mine)];
    if (!isRecord(choice))
      throw new ModelDefinitionError("onConflict must give 'mine', 'theirs', an object of values, or nothing.");
    const chosen = storedValuesOf(plan, choice);
    if (!theirs) return [this.#recreating({ ...(mine ?? before), ...chosen })];
    const changed = Object.fromEntries(
      Object.entries(chosen).filter(([name, value]) => !deepEqual(value, theirs[name] ?? null)),
    );
    const values = spellFields(plan, changed, 'update');
    return [{ ...this.#first, method: 'patch', values, version: versionOf(plan, theirs), before: theirs, changed }];
  }

  #recreating(row: Fields): Write {
    const { plan } = this;
    const held = plan.stored.filter((field) => !isConcealed(plan, field) && !field.encryption);
    const given = Object.fromEntries(held.map(({ name }) => [name, row[name] ?? null]));
    return {
      ...this.#first,
      method: 'create',
      values: spellNew(plan, given),
      version: null,
      before: null,
      changed: row,
    };
  }

  /** A delete takes every field. An increment clashes with nothing. */
  #clashes(): string[] {
    const { plan, theirs, writes } = this;
    const base = this.#first.before ?? {};
    const mine = replay(plan, base, writes) ?? {};
    const isDelete = writes.some(({ method }) => method !== 'patch');
    const clashing = plan.stored.filter((field) => {
      const { name, type } = field;
      const isSet = writes.some(
        (write) => name in (write.values ?? {}) && incrementIn(plan, write, name) === undefined,
      );
      // What the server does not show may have changed.
      if (!theirs || !(name in theirs)) return isSet;
      if (isManaged(field) || deepEqual(theirs[name], base[name] ?? null)) return false;
      // Two devices that each count one up agree, and one of the counts would be lost.
      return isDelete || (isSet && ((type && isNumeric(type)) || !deepEqual(theirs[name], mine[name])));
    });
    return clashing.map(({ name }) => name);
  }
}

/** What a spread row brings along, such as its key and version, is left out. */
function storedValuesOf(plan: Plan, values: Values): Fields {
  const errors = new FieldErrors();
  for (const name of Object.keys(values))
    if (!plan.members.some((member) => member.name === name))
      errors.add(name, 'unknown', `${plan.name} has no field ${name}`);
  const given = plan.stored.filter((field) => values[field.name] !== undefined && !field.key && !isManaged(field));
  for (const field of given) {
    const problem = values[field.name] === null ? undefined : valueProblem(field, values[field.name]);
    if (problem) errors.add(field.name, 'type', `${field.name} ${problem}`);
  }
  errors.throwIfAny(`onConflict's ${plan.name}`);
  return Object.fromEntries(given.map((field) => [field.name, storeValue(field, values[field.name])]));
}
