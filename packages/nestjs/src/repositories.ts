import { type Database, type ModelConstructor, ModelDefinitionError } from 'decorm';
import type { Feature, RepositoryClass } from './feature';

/** The repositories of an app: one for each model, whichever modules name it. */
export class Repositories {
  readonly #own = new Map<RepositoryClass, InstanceType<RepositoryClass>>();

  /** Own classes come first, so that no module is given the backend's repository in place of one. */
  constructor(
    readonly database: Database,
    features: readonly Feature[],
  ) {
    for (const repositoryClass of features.flatMap(({ classes }) => classes)) this.ofClass(repositoryClass);
    for (const model of features.flatMap(({ models }) => models)) this.ofModel(model);
  }

  ofModel(model: ModelConstructor): object {
    return this.database.repository(model);
  }

  ofClass(repositoryClass: RepositoryClass): object {
    const known = this.#own.get(repositoryClass);
    if (known) return known;
    const repository = new repositoryClass(this.database);
    const [rival] = [...this.#own].find(([, other]) => other.class === repository.class) ?? [];
    if (rival) {
      throw new ModelDefinitionError(
        `${rival.name} and ${repositoryClass.name} are both repositories of ${repository.class.name}. ` +
          'Keep one in DecormModule.forFeature, and list the other among your own providers.',
      );
    }
    this.#own.set(repositoryClass, this.database.register(repository));
    return repository;
  }
}
