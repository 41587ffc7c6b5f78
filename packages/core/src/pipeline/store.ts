import type { Row } from '../adapter/adapter';
import type { Eventual } from '../values/eventual';
import type { Call } from './call';
import type { Item } from './items';
import type { KeyItem } from './keys';

export interface InsertItem extends Item {
  readonly row: Row;
}

export interface UpdateItem extends Item {
  /** The row as it was locked. */
  readonly stored: Row;
  readonly set: Row;
}

/** Where the pipeline's finished rows go: to an adapter, or to the methods of a user's subclass. Results keep order. */
export interface Store {
  insert(call: Call, items: readonly InsertItem[]): Eventual<readonly Row[]>;
  read(call: Call, items: readonly KeyItem[]): Eventual<readonly (Row | undefined)[]>;
  /** Reads rows, and keeps others from writing them until the call's unit of work ends. */
  lock(call: Call, items: readonly KeyItem[]): Promise<readonly (Row | undefined)[]>;
  update(call: Call, items: readonly UpdateItem[]): Promise<readonly Row[]>;
  delete(call: Call, items: readonly KeyItem[]): Promise<readonly Row[]>;
}
