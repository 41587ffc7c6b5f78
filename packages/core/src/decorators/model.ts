import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { declare, gatherDeclarations, shareDeclarations } from '../metadata/declarations';
import { MODEL_OPTIONS, type ModelConstructor, type ModelOptions } from '../metadata/options';
import { registerModel } from '../metadata/registry';
import { inertClasses } from '../model/blank';
import { isBeingConstructedBare } from '../model/instance-state';
import { finishConstruction, lastPopulatingClass, populatingClasses } from '../model/populate';
import { checkMemberNames } from '../plan/check-plan';
import type { Values } from '../values/kinds';

/**
 * Registers a class as a model.
 *
 * For example: `@model({ table: 'people' }) class Person extends Model { … }`
 */
export function model(
  options: ModelOptions = {},
): <C extends abstract new (...args: never[]) => object>(target: C, context?: ClassDecoratorContext) => C {
  if (typeof options === 'function') throw new ModelDefinitionError('@model needs its parentheses: write @model().');
  checkOptions('@model', options, MODEL_OPTIONS, ModelDefinitionError);
  if (![undefined, 'error', 'drop'].includes(options.unknown)) {
    throw new ModelDefinitionError("@model's option `unknown` must be 'error' or 'drop'.");
  }
  return (target, context) => {
    const className = context?.name ?? target.name;
    const name = options.name ?? className;
    if (!name) throw new ModelDefinitionError('A class without a name needs one for its model: @model({ name }).');
    const modelClass = populatingSubclass(target as unknown as ModelConstructor, className);
    declare(modelClass, {
      member: undefined,
      appliedEarly: false,
      serial: 0,
      apply(draft) {
        const { schema, order, unknown } = draft.options;
        draft.options = { schema, order, unknown, ...options, name };
      },
    });
    checkMemberNames(gatherDeclarations(modelClass, context?.metadata));
    registerModel(modelClass, name);
    return modelClass as unknown as typeof target;
  };
}

/**
 * Only a subclass's constructor runs after the class's initialisers. Being a subclass also makes class-validator treat
 * every rule as inherited; it would otherwise let a child's rules for a field replace the parent's.
 */
function populatingSubclass(base: ModelConstructor, name: string): ModelConstructor {
  const subclass = class extends base {
    constructor(...args: unknown[]) {
      super(...args);
      if (isBeingConstructedBare(new.target) || lastPopulatingClass(new.target) !== subclass) return;
      finishConstruction(this as Values, args[0]);
    }
  };
  Object.defineProperty(subclass, 'name', { value: name });
  populatingClasses.add(subclass);
  inertClasses.add(subclass);
  shareDeclarations(subclass, base);
  return subclass;
}
