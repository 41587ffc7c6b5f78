import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { createDecorator, type FieldDecorator } from '../metadata/decorator';
import type { ModelConstructor } from '../metadata/options';
import { checkThunk } from './embedded';

/**
 * The type of a relation to one model. It keeps the compiler from emitting a reference to the class, which would fail
 * to load where two files import each other.
 */
export type Related<T> = T;

/** What `@belongsTo()` takes. */
export interface BelongsToOptions {
  /** The field that holds the target's key, or several for a composite key. Defaults to the relation's name and `Id`. */
  foreignKey?: string | readonly string[];
}

/**
 * A row refers to a row of another model, which must exist and cannot be deleted before it.
 *
 * For example: `@belongsTo(() => Artist) artist?: Related<Artist>; @required() artistId!: number;`
 */
export function belongsTo(target: () => ModelConstructor, options: BelongsToOptions = {}): FieldDecorator {
  checkThunk('belongsTo', target);
  checkOptions('@belongsTo', options, ['foreignKey'], ModelDefinitionError);
  return createDecorator('belongsTo', {
    property: (name, model) => model.relations.set(name, { ...options, name, kind: 'belongsTo', target }),
  });
}
