import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { createDecorator, type FieldDecorator } from '../metadata/decorator';
import type { OnDelete, RelationDraft, RelationKind } from '../metadata/draft';
import type { ModelConstructor } from '../metadata/options';
import { checkThunk, isThunk } from './embedded';

/**
 * The type of a relation to one model. It keeps the compiler from emitting a reference to the class, which would fail
 * to load where two files import each other.
 */
export type Related<T> = T;

/** What `@belongsTo()` takes. */
export interface BelongsToOptions {
  /** The field that holds the target's key, or several for a composite key. Defaults to the relation's name and `Id`. */
  foreignKey?: string | readonly string[];
  /** What deleting the target does to this row. Defaults to `'restrict'`. */
  onDelete?: OnDelete;
  /** With several targets, the field that holds the target's model name. Defaults to the relation's name and `Type`. */
  discriminator?: string;
}

/** What `@hasOne()` and `@hasMany()` take. */
export interface HasOptions {
  /** The target's field that holds this model's key. Defaults to that of its `@belongsTo`, or this model's name and `Id`. */
  foreignKey?: string | readonly string[];
  /** The target's `@belongsTo` that this is the other side of. A polymorphic one has to be named. */
  as?: string;
  /** What deleting this row does to the targets, where their `@belongsTo` does not say. */
  onDelete?: OnDelete;
}

/** What `@manyToMany()` takes. */
export interface ManyToManyOptions {
  /** The model that has a row for each link. */
  through: () => ModelConstructor;
  /** Its field that holds this model's key. Defaults to that of its `@belongsTo`, or this model's name and `Id`. */
  foreignKey?: string | readonly string[];
  /** Its field that holds the target's key, with a default of the same kind. */
  otherKey?: string | readonly string[];
}

const ON_DELETE: readonly (OnDelete | undefined)[] = [undefined, 'restrict', 'cascade', 'set null'];

function relation(
  kind: RelationKind,
  target: () => unknown,
  options: Omit<RelationDraft, 'name' | 'kind' | 'target'>,
  known: readonly string[],
): FieldDecorator {
  checkThunk(kind, target);
  checkOptions(`@${kind}`, options, known, ModelDefinitionError);
  if (!ON_DELETE.includes(options.onDelete)) {
    throw new ModelDefinitionError(`@${kind}'s onDelete must be 'restrict', 'cascade' or 'set null'.`);
  }
  return createDecorator(kind, {
    property: (name, model) => model.relations.set(name, { ...options, name, kind, target }),
  });
}

/**
 * A row refers to one row of another model, which must exist. With a list of models, to a row of any of them.
 *
 * For example: `@belongsTo(() => Artist) artist?: Related<Artist>; @required() artistId!: number;`
 */
export function belongsTo(
  target: () => ModelConstructor | readonly ModelConstructor[],
  options: BelongsToOptions = {},
): FieldDecorator {
  return relation('belongsTo', target, options, ['foreignKey', 'onDelete', 'discriminator']);
}

/**
 * One row of another model refers to this one. `@unique()` on its foreign key keeps it to one.
 *
 * For example: `@hasOne(() => Profile) profile?: Related<Profile> | null;`
 */
export function hasOne(target: () => ModelConstructor, options: HasOptions = {}): FieldDecorator {
  return relation('hasOne', target, options, ['foreignKey', 'as', 'onDelete']);
}

/**
 * Any number of another model's rows refer to this one.
 *
 * For example: `@hasMany(() => Post, { foreignKey: 'authorId' }) posts?: Post[];`
 */
export function hasMany(target: () => ModelConstructor, options: HasOptions = {}): FieldDecorator {
  return relation('hasMany', target, options, ['foreignKey', 'as', 'onDelete']);
}

/**
 * A row holds a list of another model's keys, by default in a field of the relation's name and `Ids`.
 *
 * For example: `@referencesMany(() => Tag, { foreignKey: 'tagIds' }) tags?: Tag[]; tagIds?: number[];`
 */
export function referencesMany(target: () => ModelConstructor, options: { foreignKey?: string } = {}): FieldDecorator {
  return relation('referencesMany', target, options, ['foreignKey']);
}

/**
 * The rows of a third model link this one's to the target's.
 *
 * For example: `@manyToMany(() => Tag, { through: () => PostTag }) tags?: Tag[];`
 */
export function manyToMany(target: () => ModelConstructor, options: ManyToManyOptions): FieldDecorator {
  const through = (options as Partial<ManyToManyOptions> | undefined)?.through;
  if (!isThunk(through)) {
    throw new ModelDefinitionError(
      '@manyToMany needs the model of its links, as in @manyToMany(() => Tag, { through: () => PostTag }).',
    );
  }
  return relation('manyToMany', target, options, ['through', 'foreignKey', 'otherKey']);
}
