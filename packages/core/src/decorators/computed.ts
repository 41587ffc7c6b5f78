import { ModelDefinitionError } from '../errors/errors';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Loose } from '../metadata/loose';

/**
 * Stores the result of `compute(model)`, on create and on every update. It may be asynchronous.
 *
 * For example: `@column('integer') @computed((line: Line) => line.cents * line.quantity) total!: number;`
 */
export function computed<M = Loose>(compute: (model: M) => unknown): FieldDecorator {
  if (typeof compute !== 'function') throw new ModelDefinitionError('@computed takes a function of the model.');
  return fieldDecorator('computed', (field) => {
    field.derivation = { from: [], compute: (model) => compute(model as M) };
  });
}
