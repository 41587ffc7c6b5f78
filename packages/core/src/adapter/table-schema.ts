import type { ColumnType } from '../values/column-types';
import type { JsonValue } from '../values/json';
import type { Filter } from './filter';

/** One column, as an adapter needs to know it. */
export interface ColumnSchema {
  readonly name: string;
  /** The model's name for it, for error messages. */
  readonly field: string;
  readonly type: ColumnType;
  readonly array: boolean;
  readonly nullable: boolean;
  /** The backend numbers the rows that are inserted without it. */
  readonly increment: boolean;
  readonly length?: number;
  readonly precision?: number;
  readonly scale?: number;
  /** The only values allowed. */
  readonly values?: readonly (string | number)[];
  readonly collation?: string;
  readonly dbType?: string;
  readonly dbDefault?: string;
  readonly dbGenerated?: string | true;
  readonly renamedFrom?: string;
  /** What existing rows get when this column, which allows no null, is added to their table. */
  readonly backfill?: JsonValue;
  /**
   * It holds the row's tenant, which no caller chooses.
   * @internal
   */
  readonly isTenant?: boolean;
  /**
   * It holds ciphertext, which SQL cannot make.
   * @internal
   */
  readonly isEncrypted?: boolean;
}

/** An index, which may also keep its columns unique. */
export interface IndexSchema {
  readonly name: string;
  readonly columns: readonly string[];
  readonly unique: boolean;
  /** Two nulls clash in a unique index. */
  readonly nullsEqual: boolean;
  /** Only matching rows are indexed. */
  readonly where?: Filter;
  /**
   * Nobody declared it: it comes with a foreign key.
   * @internal
   */
  readonly isImplied?: boolean;
}

/** A filter that every row must match. */
export interface CheckSchema {
  readonly name: string;
  readonly filter: Filter;
}

/** Columns that, unless one is null, must hold the key of a row of `target`. */
export interface ForeignKeySchema {
  readonly name: string;
  readonly columns: readonly string[];
  readonly target: {
    readonly model: string;
    readonly name: string;
    readonly schema?: string;
    readonly columns: readonly string[];
  };
}

/** A model's table as frozen, JSON-safe data. Every request for one model carries the same object. */
export interface TableSchema {
  /** The model's name, for error messages. */
  readonly model: string;
  readonly name: string;
  readonly schema?: string;
  readonly columns: readonly ColumnSchema[];
  /** The primary key's columns; none for a table without one. */
  readonly key: readonly string[];
  readonly indexes: readonly IndexSchema[];
  readonly checks: readonly CheckSchema[];
  readonly foreignKeys: readonly ForeignKeySchema[];
  /**
   * Its rows come from tables that are not known.
   * @internal
   */
  readonly isView?: boolean;
}
