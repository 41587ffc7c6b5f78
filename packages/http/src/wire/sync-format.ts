import { sha256Hex, type Values } from 'decorm/internal';
import type { Problem } from './problems';

export const SYNC_FORMAT = 1;

export const MOST_BUCKETS = 1024;

interface SyncRequest {
  readonly format: number;
  /** Whose rows the client has, as the server last said. */
  readonly owner?: string;
}

export interface PushedWrite {
  readonly table: string;
  readonly method: 'create' | 'patch' | 'delete' | 'restore' | 'purge';
  readonly key: unknown;
  readonly values?: Values;
  /** The server's version that the write was made on, or null for a row that the server has yet to get. Without it, the write wins. */
  readonly version?: number | null;
}

export interface PushedTransaction {
  /** It rises with each of a client's transactions. */
  readonly number: number;
  /** Tells a transaction that is sent again from another of the same number. */
  readonly id: string;
  readonly writes: readonly PushedWrite[];
}

export interface PushRequest extends SyncRequest {
  readonly client: string;
  readonly transactions: readonly PushedTransaction[];
}

export type Outcome =
  | { readonly state: 'applied'; readonly versions: readonly (number | null)[] }
  | { readonly state: 'refused'; readonly problem: Problem }
  | { readonly state: 'conflict' };

export interface PushResponse {
  readonly owner?: string;
  /** The highest number that the server has applied or refused for this client. */
  readonly settled: number;
  /** They end at the first that is not applied. Each has its writes' rows as they are now, or null for one that is gone. */
  readonly outcomes: readonly (Outcome & { readonly rows: readonly (Values | null)[] })[];
}

/** One of: the changes after a cursor, the keys of the buckets whose digests differ, and some rows by key. */
export type TableRequest =
  { readonly cursor: string | null } | { readonly digests: readonly number[] } | { readonly keys: readonly unknown[] };

export interface PullRequest extends SyncRequest {
  readonly tables: Readonly<Record<string, TableRequest>>;
}

export interface TableResponse {
  readonly rows?: readonly Values[];
  readonly cursor?: string;
  readonly more?: boolean;
  /** How many rows the caller may read. A client that has another number has to compare keys. */
  readonly total?: number;
  /** The rows that the caller may read can have changed without a trace in the log. */
  readonly compare?: boolean;
  /** This page ends a fetch of all rows. */
  readonly endsFetch?: boolean;
  readonly buckets?: Readonly<Record<number, readonly string[]>>;
}

export interface PullResponse {
  readonly owner?: string;
  readonly tables: Readonly<Record<string, TableResponse>>;
}

export interface Bucket {
  readonly keys: string[];
  digest: number;
}

/** Sorts keys, as JSON texts, into buckets. Two sides whose digests agree have the same keys in that bucket. */
export function bucketsOf(keys: Iterable<string>, count: number): Bucket[] {
  const buckets = Array.from({ length: count }, (): Bucket => ({ keys: [], digest: 0 }));
  for (const key of keys) {
    const hash = sha256Hex(key);
    const bucket = buckets[parseInt(hash.slice(0, 4), 16) % count] as Bucket;
    bucket.keys.push(key);
    bucket.digest = (bucket.digest + parseInt(hash.slice(4, 16), 16)) % 2 ** 48;
  }
  return buckets;
}
