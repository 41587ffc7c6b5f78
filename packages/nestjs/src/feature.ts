import { BaseRepository, type Database, type ModelConstructor, ModelDefinitionError, Repository } from 'decorm';
import { declaredPlanOf, isList, registeredName } from 'decorm/internal';

export type RepositoryClass = new (database: Database) => { readonly class: ModelConstructor };

/** What one `forFeature` names. */
export interface Feature {
  readonly models: readonly ModelConstructor[];
  readonly classes: readonly RepositoryClass[];
}

export const FEATURE = Symbol('DecormFeature');

export function isRepositoryClass(value: unknown): value is RepositoryClass {
  return typeof value === 'function' && value.prototype instanceof BaseRepository;
}

/** It compiles no plan, since the files of related models may still be loading. */
export function requireModel(value: unknown, usedBy: string): void {
  if (registeredName(value) === undefined) declaredPlanOf(value, usedBy);
}

export function featureOf(entries: readonly unknown[]): Feature {
  const owner = 'DecormModule.forFeature';
  if (!isList(entries))
    throw new ModelDefinitionError(`${owner} takes a list of models and repository classes: [Post, UserRepository].`);
  const classes = [...new Set(entries.filter(isRepositoryClass))];
  const models = entries.filter((entry) => !isRepositoryClass(entry));
  for (const model of models) requireModel(model, owner);
  const needy = classes.find(({ length }) => length > 1);
  if (needy) {
    throw new ModelDefinitionError(
      `${owner} gives ${needy.name} only the Database, and its constructor takes more. ` +
        'List it among your own providers instead, and call db.register(this) in its constructor.',
    );
  }
  return { models: models as ModelConstructor[], classes };
}

/**
 * Nest needs every token before there is a Database, and only the call of `super` names the model. So the constructor
 * is run up to that call and no further. One that needs the Database sooner gives undefined.
 */
export function modelOf(repositoryClass: RepositoryClass): ModelConstructor | undefined {
  let child: object = repositoryClass;
  let parent = Reflect.getPrototypeOf(child);
  while (parent && parent !== Repository && parent !== BaseRepository)
    [child, parent] = [parent, Reflect.getPrototypeOf(parent)];
  let named: unknown;
  Reflect.setPrototypeOf(
    child,
    class {
      constructor(model: unknown) {
        named = model;
        throw new Error('The model is known.');
      }
    },
  );
  try {
    Reflect.construct(repositoryClass, []);
  } catch {
    // A fault of its own shows when it is constructed in earnest.
  } finally {
    Reflect.setPrototypeOf(child, parent);
  }
  return registeredName(named) === undefined ? undefined : (named as ModelConstructor);
}
