import {
  Exclude,
  type ExcludeMetadata,
  type ExposeMetadata,
  type TransformMetadata,
  type TypeMetadata,
} from 'class-transformer';

type ByClass<T> = Map<object, Map<string | undefined, T>>;

/** All that Decorm assumes of class-transformer's insides. It has no public way to ask what a class declares. */
export interface TransformerStorage {
  readonly _typeMetadatas: ByClass<TypeMetadata>;
  readonly _transformMetadatas: ByClass<TransformMetadata[]>;
  readonly _exposeMetadatas: ByClass<ExposeMetadata>;
  readonly _excludeMetadatas: ByClass<ExcludeMetadata>;
}

type StorageModule = { defaultMetadataStorage: TransformerStorage };

/* eslint-disable @typescript-eslint/no-require-imports -- the second file is loaded only inside a bundle */
function findStorage(): TransformerStorage {
  // A bundler may give the decorators another build of the library than Node would, with its own storage.
  class Probe {}
  Exclude()(Probe);
  const storage = (require('class-transformer/cjs/storage.js') as StorageModule).defaultMetadataStorage;
  if (storage._excludeMetadatas.has(Probe)) return storage;
  return (require('class-transformer/esm5/storage.js') as StorageModule).defaultMetadataStorage;
}
/* eslint-enable @typescript-eslint/no-require-imports */

export const transformerStorage = findStorage();
