import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { ModelConstructor } from '../metadata/options';
import { requireType } from './fixed-type';

/**
 * Holds a value object, a list of them or a map of them by string. They are validated deeply and stored as JSON.
 *
 * For example: `@embedded(() => Address, { array: true }) addresses!: Address[];`
 */
export function embedded(
  target: () => ModelConstructor,
  options: { array?: boolean; map?: boolean } = {},
): FieldDecorator {
  checkOptions('@embedded', options, ['array', 'map'], ModelDefinitionError);
  if (options.array && options.map) throw new ModelDefinitionError('@embedded is an array or a map, not both.');
  checkThunk('embedded', target);
  return fieldDecorator('embedded', (field) => {
    requireType(field, 'embedded', 'json');
    field.embedding = { target, shape: options.array ? 'array' : options.map ? 'map' : 'one' };
  });
}

/** Collects the keys of a write that the model does not declare, in one JSON object. An update adds to them. */
export function extras(): FieldDecorator {
  return fieldDecorator('extras', (field) => {
    requireType(field, 'extras', 'json');
    field.extras = true;
  });
}

export function isThunk(target: unknown): boolean {
  return typeof target === 'function' && !/^class\b/.test(Function.prototype.toString.call(target));
}

export function checkThunk(decorator: string, target: unknown): void {
  if (isThunk(target)) return;
  throw new ModelDefinitionError(
    `@${decorator} takes a function that gives the class, as in @${decorator}(() => Other).`,
  );
}
