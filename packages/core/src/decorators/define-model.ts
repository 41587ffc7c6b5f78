import { ModelDefinitionError } from '../errors/errors';
import type { ModelDecorator } from '../metadata/decorator';
import type { ModelConstructor, ModelOptions } from '../metadata/options';
import { Model } from '../model/model';
import { model } from './model';

/** What `defineModel` takes besides its fields. */
export interface DefineModelOptions<Base extends object> extends Omit<ModelOptions, 'name'> {
  /** The class to extend. Defaults to `Model`. */
  base?: abstract new (...args: never[]) => Base;
  /** What would stand on the class, such as `unique(['team', 'number'])`. */
  decorators?: readonly ModelDecorator[];
}

/**
 * Declares a model without decorator syntax, for plain JavaScript.
 *
 * @example
 * const User = defineModel('User', { id: [id(), generated('increment')], email: [required(), email()] });
 */
export function defineModel<Field extends string, Base extends object = Model>(
  name: string,
  fields: Record<Field, readonly ((target: object, key: string) => void)[]>,
  options: DefineModelOptions<Base> = {},
): ModelConstructor<Base & Record<Field, unknown>> {
  const { base = Model, decorators = [], ...modelOptions } = options;
  const modelClass = class extends (base as unknown as ModelConstructor) {};
  Object.defineProperty(modelClass, 'name', { value: name });
  for (const [field, list] of Object.entries<(typeof fields)[Field]>(fields)) {
    if (!Array.isArray(list) || list.length === 0 || !list.every((decorator) => typeof decorator === 'function')) {
      throw new ModelDefinitionError(`${name}.${field} needs a list of decorators, as in [column('string')].`);
    }
    for (const decorator of (list as (typeof fields)[Field]).toReversed()) decorator(modelClass.prototype, field);
  }
  for (const decorator of decorators.toReversed()) decorator(modelClass);
  return model({ ...modelOptions, name })(modelClass) as ModelConstructor<Base & Record<Field, unknown>>;
}
