import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { createDecorator, type FieldDecorator, type ModelDecorator } from '../metadata/decorator';
import type { IndexDraft } from '../metadata/draft';
import { Operator } from '../query/op';
import { isList } from '../values/kinds';

/** What `@index()` takes. */
export interface IndexOptions {
  name?: string;
  /** A filter: only the rows that match it are covered. */
  where?: object;
}

/** What `@unique()` takes. */
export interface UniqueOptions extends IndexOptions {
  /** With `'equal'`, two nulls clash. */
  nulls?: 'distinct' | 'equal';
  /** In a model with `@tenant()`, two tenants' rows clash too. */
  acrossTenants?: boolean;
}

/**
 * No two rows may share the field's value or, on the class, the values of the listed fields.
 *
 * For example: `@unique(['teamId', 'number'], { where: { active: true } })`
 */
export function unique(options?: UniqueOptions): FieldDecorator;
export function unique(fields: readonly string[], options?: UniqueOptions): ModelDecorator;
export function unique(first?: UniqueOptions | readonly string[], second?: UniqueOptions): unknown {
  return indexDecorator('unique', ['name', 'where', 'nulls', 'acrossTenants'], first, second);
}

/** Indexes the field or, on the class, the listed fields. */
export function index(options?: IndexOptions): FieldDecorator;
export function index(fields: readonly string[], options?: IndexOptions): ModelDecorator;
export function index(first?: IndexOptions | readonly string[], second?: IndexOptions): unknown {
  return indexDecorator('index', ['name', 'where'], first, second);
}

function indexDecorator(
  name: 'unique' | 'index',
  known: readonly string[],
  first: UniqueOptions | readonly string[] | undefined,
  second: UniqueOptions | undefined,
): unknown {
  const options = isList(first) ? second : first;
  checkOptions(`@${name}`, options, known, ModelDefinitionError);
  if (![undefined, 'distinct', 'equal'].includes(options?.nulls)) {
    throw new ModelDefinitionError("@unique's option `nulls` must be 'distinct' or 'equal'.");
  }
  const over = (fields: readonly string[]): IndexDraft => ({ ...options, fields, unique: name === 'unique' });
  if (!isList(first)) return createDecorator(name, { field: (field, model) => model.indexes.push(over([field.name])) });
  if (first.length === 0) throw new ModelDefinitionError(`@${name} on a class needs at least one field in its list.`);
  return createDecorator(name, { class: (model) => model.indexes.push(over(first)) });
}

/**
 * Every row must match the filter, and the backend enforces it. On a field it also takes a bare operator.
 * As in any filter, null matches no comparison: allow it with `Op.or(Op.isNull(), …)`.
 *
 * For example: `@required() @check(Op.gte(0)) @column('integer') stock!: number;`
 */
export function check(filter: object, options: { name?: string } = {}): FieldDecorator & ModelDecorator {
  checkOptions('@check', options, ['name'], ModelDefinitionError);
  return createDecorator('check', {
    class: (model) => model.checks.push({ filter, ...options }),
    field(field, model) {
      const isAboutField = filter instanceof Operator && !filter.holdsFilters;
      model.checks.push({ filter: isAboutField ? { [field.name]: filter } : filter, ...options });
    },
  });
}
