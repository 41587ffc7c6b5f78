import { DecormError, ModelDefinitionError, type Row, ValidationError } from 'decorm';
import {
  Call,
  type FieldPlan,
  finishDrafts,
  handlersOf,
  Host,
  hydrate,
  isList,
  isPlainObject,
  openDrafts,
  parseInputs,
  type Plan,
  readGiven,
  setOwn,
  storeValue,
  valueProblem,
  type Values,
} from 'decorm/internal';
import { valueOf } from '../cells';
import { Conventions, Unreadable } from '../conventions';
import { fieldFinder } from '../headings';
import { unreadable } from '../row-reader';
import type { Mapper } from './mappers';

/** Makes rows as a create does, with defaults, transforms, rules and hashes, and stores them nowhere. */
export class RowMaker {
  readonly #host: Host;

  constructor(readonly plan: Plan) {
    const needs = {
      'access rules, a tenant or soft delete': plan.isScoped || plan.ruled.length > 0,
      handlers: Object.keys(handlersOf(plan)).length > 0,
      'encrypted fields or attachments': plan.encrypted.length + plan.attached.length > 0,
    };
    const [unkept] = Object.entries(needs).find(([, isThere]) => isThere) ?? [];
    if (unkept)
      throw new ModelDefinitionError(
        `${plan.name} has ${unkept}, which a source cannot apply. Keep it in a Database, such as jsonFile().`,
      );
    const nothing = (): undefined => undefined;
    this.#host = new Host({}, plan, { create: nothing, read: nothing });
  }

  /** A stamp that a value has is kept. Only a write renews one such as `@updatedAt()`. */
  async rowsOf(values: readonly unknown[], isList: boolean, purpose: 'read' | 'write'): Promise<Row[]> {
    const call = new Call(this.#host, 'create', isList, []);
    const items = await finishDrafts(call, await openDrafts(call, await parseInputs(call, values)));
    const kept = this.plan.stamped.filter(
      (field) => purpose === 'read' || field.guardsWrites || !field.stamp?.onChange,
    );
    return items.map(({ row }, position) => {
      const stamps = kept.flatMap((field) => {
        const given = readGiven(values[position] as object, field.name) ?? null;
        return given !== null && valueProblem(field, given) === undefined
          ? [[field.column, storeValue(field, given)] as const]
          : [];
      });
      return { ...row, ...Object.fromEntries(stamps) };
    });
  }

  /** As from a table, what is absent is null. */
  readonly modelOf = (row: Row): Values =>
    hydrate(this.plan, Object.fromEntries(this.plan.stored.map(({ column }) => [column, row[column] ?? null])));
}

export function modelMapper(plan: Plan, ofList: boolean): Mapper {
  const [maker, find] = [new RowMaker(plan), fieldFinder(plan)];
  const conventions = new Conventions({ isTable: false, suggestsComma: false, rows: noRows }, {});
  const typed = (field: FieldPlan, json: unknown): unknown => {
    try {
      return valueOf(field, json, { conventions, isTable: false, isHashed: true, isParsed: true });
    } catch (error) {
      throw error instanceof Unreadable ? unreadable(field, error) : error;
    }
  };
  const valuesOf = (json: unknown): unknown => {
    if (!isPlainObject(json)) return json;
    const values = {};
    for (const [title, given] of Object.entries(json)) {
      const found = find(title);
      // A second spelling of one field is reported as unknown.
      const field =
        found && (found.name === title || !(found.name in json || found.name in values)) ? found : undefined;
      setOwn(values, field?.name ?? title, field && given !== undefined ? typed(field, given) : given);
    }
    return values;
  };
  const jsonOf = (row: Row): Values =>
    Object.fromEntries(
      plan.stored.flatMap(({ name, column }) => (row[column] === undefined ? [] : [[name, row[column]]])),
    );
  const itemsOf = (value: unknown): readonly unknown[] => {
    if (isList(value) === ofList) return isList(value) ? value : [value];
    const [given, fix] = ofList ? ['no list', plan.name] : ['a list', `[${plan.name}]`];
    throw new ValidationError(`This is ${given}. If that is meant, use model(${fix}).`);
  };
  const hidden = plan.stored.filter((field) => field.hidden);
  /** As in a `replace`, since a spread of a model lacks them. */
  const keepingHidden = (value: unknown, previous: unknown): unknown => {
    if (!isPlainObject(value) || !isPlainObject(previous)) return value;
    const isKept = (field: FieldPlan | undefined): boolean => field?.hidden === true && value[field.name] === undefined;
    return {
      ...value,
      ...(valuesOf(Object.fromEntries(Object.entries(previous).filter(([title]) => isKept(find(title))))) as Values),
    };
  };
  return {
    keepsPrevious: !ofList && hidden.length > 0,
    async decode(json, name) {
      await conventions.survey();
      try {
        const models = (await maker.rowsOf(itemsOf(json).map(valuesOf), ofList, 'read')).map(maker.modelOf);
        return ofList ? models : models[0];
      } catch (error) {
        if (error instanceof DecormError) error.message = `${name}: ${error.message}`;
        throw error;
      }
    },
    async encode(value, _name, previous) {
      if (previous !== undefined) await conventions.survey();
      const rows = (await maker.rowsOf(itemsOf(keepingHidden(value, previous)), ofList, 'write')).map(jsonOf);
      return ofList ? rows : rows[0];
    },
  };
}

async function* noRows(): AsyncIterable<never> {}
