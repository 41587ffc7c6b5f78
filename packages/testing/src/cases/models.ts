import { afterUpdate, column, generated, id, Model, model, type ModelConstructor, unique, version } from 'decorm';
import type { Cases, Setup } from '../case';

// Models are declared inside functions, so that importing the suite registers no names.

export interface Note extends Model {
  id: number;
  title: string;
  code: string | null;
  count: number | null;
  tags: string[] | null;
  version: number;
}

export function noteModel(): ModelConstructor<Note> {
  @model({ name: 'Note' })
  class StoredNote extends Model {
    @id() @generated('increment') id!: number;
    @column('string', { nullable: false }) title!: string;
    @column('string') @unique() code!: string | null;
    @column('integer') count!: number | null;
    @column('json') tags!: string[] | null;
    @version() version!: number;
  }
  return StoredNote;
}

function withHandler<M extends object>(modelClass: ModelConstructor<M>): ModelConstructor<M> {
  @model({ name: Model.getMetadata(modelClass) })
  @afterUpdate(() => undefined)
  class Handled extends (modelClass as ModelConstructor) {}
  return Handled as ModelConstructor<M>;
}

/** An update is one statement, unless a handler needs the row. Both ways must give the same results. */
export function onBothPaths(cases: Cases): Cases {
  return Object.fromEntries(
    Object.entries(cases).flatMap(([name, test]) => [
      [name, test],
      [
        `${name}, with a handler`,
        (setup: Setup) => test({ ...setup, table: (modelClass) => setup.table(withHandler(modelClass)) }),
      ],
    ]),
  );
}
