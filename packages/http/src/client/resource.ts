import { ModelDefinitionError, QueryError, UnsupportedError, ValidationError } from 'decorm';
import {
  checkOptions,
  embeddedPlanOf,
  FieldErrors,
  type FieldPlan,
  handlersOf,
  isAbsent,
  isList,
  isPlainObject,
  kindOf,
  mapEmbedded,
  type Plan,
  setOwn,
  validateSync,
  type Values,
} from 'decorm/internal';
import { valueOfJson } from '../wire/read-value';
import { valueAsJson } from '../wire/rows';
import type { Answer } from './transport';

/** A dotted path into an answer's JSON, such as `'data.items'`, or a function that finds the value. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the API's own JSON, which the caller knows
type Finder = string | ((body: any, response: Response) => unknown);

type Parameters = Readonly<Record<string, string | number | boolean | undefined>>;

/** How an API serves one model. */
export interface RestResource {
  /** Of the list. Defaults to `/<table>`. */
  readonly path?: string;
  /** Of one row, with the key's fields after colons. Defaults to the like of `<path>/:id`. */
  readonly itemPath?: string;
  /** The API's name for a field, where it has another. */
  readonly fields?: Readonly<Record<string, string>>;
  /**
   * The query parameter for `limit`, `skip` and `order` (as `name,-age`), and under `where` for each field that can be
   * tested for equality. A function gets the whole query, as `parseQuery` spells it, and gives the parameters.
   */
  readonly params?:
    | {
        readonly where?: Readonly<Record<string, string>>;
        readonly limit?: string;
        readonly skip?: string;
        readonly order?: string;
      }
    | ((query: Readonly<Record<string, unknown>>) => Parameters);
  /** Where an answer has its rows. Defaults to the whole of it. */
  readonly list?: Finder;
  /** Where an answer has its one row. Defaults to the whole of it. */
  readonly item?: Finder;
  /** Where a list's answer has the number of all matching rows, which `count` needs. */
  readonly total?: Finder;
  /** The member that a write's values are sent under, or a function that makes the body. */
  readonly body?: string | ((values: Record<string, unknown>) => unknown);
  /** With `'PUT'`, a change reads the row and sends all of it. Defaults to `'PATCH'`. */
  readonly update?: 'PATCH' | 'PUT';
}

export function checkResource(name: string, resource: RestResource): void {
  const owner = `rest()'s resource ${name}`;
  checkOptions(
    owner,
    resource ?? null,
    ['path', 'itemPath', 'fields', 'params', 'list', 'item', 'total', 'body', 'update'],
    ModelDefinitionError,
  );
  const { path = '/', itemPath = '/', params, update = 'PATCH' } = resource;
  if (typeof params !== 'function')
    checkOptions(`${owner}'s params`, params, ['where', 'limit', 'skip', 'order'], ModelDefinitionError);
  if (![path, itemPath].every((one) => /^\/[^?#]*$/.test(one)) || !['PATCH', 'PUT'].includes(update))
    throw new ModelDefinitionError(
      `${owner} takes paths that begin with a slash and have no query, and update as 'PATCH' or 'PUT'.`,
    );
  const { fields = {}, list = '', item = '', total = '', body = '' } = resource;
  if (!isPlainObject(fields) || ![list, item, total, body].every((one) => /^(string|function)$/.test(typeof one)))
    throw new ModelDefinitionError(
      `${owner} takes fields as an object, and list, item, total and body as strings or functions.`,
    );
}

/** Translates between one model and the API's paths, parameters and JSON. */
export class Resource {
  readonly path: string;

  constructor(
    readonly plan: Plan,
    readonly options: RestResource,
    readonly validates: boolean,
  ) {
    this.path = options.path ?? `/${encodeURIComponent(plan.table ?? '')}`;
    const rules = {
      handlers: Object.keys(handlersOf(plan)),
      '@hash': plan.sealed,
      '@encrypted': plan.encrypted,
      'derived fields': plan.derived,
    };
    const [unkept] = Object.entries(rules).find(([, found]) => found.length > 0) ?? [];
    if (unkept)
      throw new ModelDefinitionError(
        `${plan.name} has ${unkept}, which an API that is not Decorm's would not apply. Use a model without.`,
      );
  }

  unsupported(what: string): UnsupportedError {
    return new UnsupportedError(`The API of ${this.plan.name} cannot ${what}, as far as its resource in rest() says.`);
  }

  keyIn(values: Values): unknown {
    const parts = this.plan.keys.map(({ name }) => [name, values[name]] as const);
    if (parts.length === 0 || parts.some(([, value]) => isAbsent(value))) return undefined;
    return parts.length === 1 ? parts[0]?.[1] : Object.fromEntries(parts);
  }

  pathOf(key: unknown): string {
    const { keys, name: model } = this.plan;
    const pattern =
      this.options.itemPath ?? `${this.path.replace(/\/$/, '')}/${keys.map(({ name }) => `:${name}`).join('/')}`;
    return pattern.replace(/:([A-Za-z_$][\w$]*)/g, (whole, name: string) => {
      if (!keys.some((field) => field.name === name))
        throw new ModelDefinitionError(`${model} has no key field for the ${whole} in its path.`);
      const text = `${(keys.length === 1 ? key : (key as Values)[name]) as string}`;
      // A URL would take these for another path, however they are encoded.
      if (['', '.', '..'].includes(text)) throw new QueryError(`A path cannot hold the key "${text}" of ${model}.`);
      return encodeURIComponent(text);
    });
  }

  /** What has no parameter is refused, since an API would ignore it and give other rows. */
  searchOf(query: Values): string {
    const { params = {} } = this.options;
    const search = new URLSearchParams();
    const given = typeof params === 'function' ? Object.entries(params(query)) : this.#parameters(params, query);
    for (const [name, value] of given) if (value !== undefined) search.append(name, `${value as string}`);
    return search.size > 0 ? `?${search.toString()}` : '';
  }

  #parameters(
    names: Exclude<NonNullable<RestResource['params']>, (query: never) => unknown>,
    { where = {}, ...rest }: Values,
  ): [string, unknown][] {
    const tests = Object.entries(where as Values).filter(
      ([name, test]) => !(name === 'and' && isList(test) && test.length === 0),
    );
    const equalities = tests.map(([field, test]): [string, unknown] => {
      const name = Object.hasOwn(names.where ?? {}, field) ? names.where?.[field] : undefined;
      const value = inside(inside(test, 'eq'), '$stored');
      if (name === undefined || typeof value === 'object')
        throw this.unsupported(`filter by \`${field}\`${name ? ' but for equality' : ''}`);
      return [name, value];
    });
    // Whatever the API takes for a page, that has the first row.
    if (rest.limit === 1 && names.limit === undefined) delete rest.limit;
    const others = Object.entries(rest).map(([option, value]): [string, unknown] => {
      const name = names[option as 'limit'];
      if (name === undefined) throw this.unsupported(`take \`${option}\``);
      const steps = option === 'order' && Object.entries(value as Values);
      return [
        name,
        steps
          ? steps.map(([field, direction]) => (direction === 'desc' ? '-' : '') + this.#nameOf(field)).join()
          : value,
      ];
    });
    return [...equalities, ...others];
  }

  bodyOf(values: Values, stored: Values = {}): unknown {
    const json = { ...stored };
    for (const [name, value] of Object.entries(values)) {
      if (this.plan.relations.has(name)) throw this.unsupported('create related rows');
      if (isPlainObject(value) && '$increment' in value) throw this.unsupported('increment');
      setOwn(json, this.#nameOf(name), value);
    }
    const { body } = this.options;
    return typeof body === 'function' ? body(json) : body === undefined ? json : { [body]: json };
  }

  rowsIn(answer: Answer, limit?: number): Values[] {
    const items = found(this.options.list, answer);
    if (!isList(items)) throw this.#unexpected('list', 'an array', items);
    return items.slice(0, limit).map((item) => this.#rowOf(item));
  }

  itemIn(answer: Answer): Values {
    const item = found(this.options.item, answer);
    if (!isPlainObject(item)) throw this.#unexpected('item', 'an object', item);
    return item;
  }

  rowIn(answer: Answer): Values {
    return this.#rowOf(this.itemIn(answer));
  }

  totalIn(answer: Answer): number {
    const total = found(this.options.total, answer);
    if (!/^\d+$/.test(String(total))) throw this.#unexpected('total', 'a whole number', total);
    return Number(total);
  }

  #nameOf(field: string): string {
    const { fields = {} } = this.options;
    return (Object.hasOwn(fields, field) ? fields[field] : undefined) ?? field;
  }

  #rowOf(item: unknown): Values {
    if (!isPlainObject(item)) throw this.#unexpected('list', 'an object for each row', item);
    const { plan } = this;
    const model = modelOf(plan, item, (name) => this.#nameOf(name));
    if (this.validates) {
      const errors = new FieldErrors();
      const unsent = plan.fields.filter(({ name, hidden, transient }) => (hidden || transient) && !(name in model));
      for (const { name } of plan.keys) if (isAbsent(model[name])) errors.add(name, 'required', `${name} is required`);
      validateSync(plan, Object.assign(Object.create(plan.modelClass.prototype as object) as Values, model), {
        errors,
        skip: unsent.map(({ name }) => name),
      });
      if (errors.found) throw errors.toError(`The API's ${plan.name}`);
    }
    return Object.fromEntries(
      plan.stored
        .filter(({ name }) => name in model)
        .map((field) => [field.name, valueAsJson(field, model[field.name])]),
    );
  }

  #unexpected(option: string, wanted: string, value: unknown): ValidationError {
    return new ValidationError(
      `The API's answer about ${this.plan.name} has ${kindOf(value)} where it should have ${wanted}. Check the resource's \`${option}\`.`,
    );
  }
}

function inside(json: unknown, member: string): unknown {
  return isPlainObject(json) && Object.keys(json).join() === member ? json[member] : json;
}

function found(finder: Finder | undefined, { body, response }: Answer): unknown {
  if (typeof finder === 'function') return finder(body, response);
  return (finder?.split('.') ?? []).reduce((value, step) => (isPlainObject(value) ? value[step] : undefined), body);
}

function modelOf(plan: Plan, item: Values, nameOf = (name: string): string => name): Values {
  const given = plan.stored.filter(({ name }) => Object.hasOwn(item, nameOf(name)));
  return Object.fromEntries(given.map((field) => [field.name, valueOf(plan, field, item[nameOf(field.name)])]));
}

function valueOf(plan: Plan, field: FieldPlan, json: unknown): unknown {
  if (field.embedding) return mapEmbedded(field, json, (item) => modelOf(embeddedPlanOf(field), item));
  try {
    return valueOfJson(field, json);
  } catch (error) {
    // Without its type, such a value would be loaded as another: an invalid Date, say.
    throw new FieldErrors().add(field.name, 'type', (error as Error).message).toError(`The API's ${plan.name}`);
  }
}
