import { ModelDefinitionError } from '../errors/errors';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Field } from '../metadata/draft';
import { timeOrderedUuid } from '../values/uuid';

/**
 * Fills the field when a create leaves it out. By default a number is incremented and a string gets a time-ordered UUID.
 *
 * For example: `@id() @generated('uuid') id!: string;`
 */
export function generated(strategy?: 'increment' | 'uuid' | (() => unknown)): FieldDecorator {
  if (typeof strategy !== 'function' && ![undefined, 'increment', 'uuid'].includes(strategy)) {
    throw new ModelDefinitionError("@generated takes 'increment', 'uuid' or a function.");
  }
  return fieldDecorator('generated', (field) => {
    // A subclass's choice replaces its parent's.
    field.increment = strategy === 'increment';
    field.generate = strategy === 'uuid' ? timeOrderedUuid : typeof strategy === 'function' ? strategy : undefined;
    field.whole = typeof strategy !== 'function';
    if (strategy === 'uuid') field.impliedType = 'uuid';
    if (!field.settlers.includes(chooseByType)) field.settlers.push(chooseByType);
  });
}

function chooseByType(field: Field): string | undefined {
  const isWhole = field.type === 'integer' || field.type === 'bigint';
  const isText = field.type === 'string' || field.type === 'uuid';
  if (!field.increment && !field.generate) {
    if (isWhole) field.increment = true;
    else if (isText) field.generate = timeOrderedUuid;
    else return "has @generated(), but no type to choose by. Write @generated('increment'), ('uuid') or (fn).";
  }
  if (field.increment && !isWhole) return "is incremented, so its type must be 'integer' or 'bigint'.";
  if (field.generate === timeOrderedUuid && !isText) return "gets a UUID, so its type must be 'uuid' or 'string'.";
  return undefined;
}
