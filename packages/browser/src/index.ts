export { indexedDb, type IndexedDbOptions } from './indexed-db/indexed-db';
export { keyValue, type KeyValueOptions } from './key-value/key-value';
