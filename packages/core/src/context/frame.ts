import { platform } from '#platform';
import type { CacheMode } from '../adapter/adapter';
import { QueryError } from '../errors/errors';
import type { Interests } from '../live/interests';
import type { Operation } from '../metadata/draft';
import type { IdentityMap } from '../model/identity-map';
import type { Call } from '../pipeline/call';
import { isSignal } from '../transactions/signals';
import type { Transaction } from '../transactions/transaction';
import type { Turn } from '../transactions/turn';
import type { UnitOfWork } from '../transactions/unit-of-work';
import type { Context } from './context';

/** A Context in use, and the one that was ambient before it. */
export interface ContextLink {
  readonly context: Context;
  readonly outer: ContextLink | undefined;
  readonly operation?: Operation;
  /** When the call began, in milliseconds. */
  readonly time?: number;
  /** The context of the outermost `Context.run`. */
  readonly session: object | undefined;
}

/** What reads have to observe besides their query. */
export interface Reading {
  readonly cache?: CacheMode;
  /** No replica will do, and no query can choose another `cache`. */
  readonly fresh?: boolean;
  /** Those of the live query that is loading. */
  readonly interests?: Interests;
}

export const FRESH: Reading = { cache: 'bypass', fresh: true };

/** Everything that follows the flow of calls. It shares one slot, since each slot slows every promise in the process. */
export interface Frame {
  readonly link?: ContextLink;
  readonly unit?: UnitOfWork;
  readonly transaction?: Transaction;
  /** The place on the transaction lock that this runs in. */
  readonly turn?: Turn;
  /** The transactions that this runs apart from, and that are waiting for it. */
  readonly suspended?: readonly UnitOfWork[];
  /** Any of them stops its requests. */
  readonly signals?: readonly AbortSignal[];
  readonly noWait?: boolean;
  /** When the work that this is part of began. Closing a Database lets earlier work finish. */
  readonly since?: number;
  /** The repository call whose hook or storage method is running. */
  readonly call?: Call;
  /** Set while a storage method runs, and closed when it returns, so that work it left behind is not taken for it. */
  readonly storing?: { open: boolean };
  /** The database whose seed is being written, and which must not wait for that. */
  readonly seeding?: object;
  /** Inside `withoutAccessRules`. */
  readonly isUnruled?: boolean;
  /** The hidden fields that a remote caller has given values for, and so must not be told of by a repeat. */
  readonly guessed?: ReadonlySet<object>;
  readonly reading?: Reading;
  readonly identities?: IdentityMap;
}

const slot = platform.createAsyncSlot<Frame>();

/** It has every key, since a spread that adds one is many times slower than one that replaces it. */
export const EMPTY_FRAME: Frame = {
  link: undefined,
  unit: undefined,
  transaction: undefined,
  turn: undefined,
  suspended: undefined,
  signals: undefined,
  noWait: undefined,
  since: undefined,
  call: undefined,
  storing: undefined,
  seeding: undefined,
  isUnruled: undefined,
  guessed: undefined,
  reading: undefined,
  identities: undefined,
};

export function currentFrame(): Frame {
  return slot.get() ?? EMPTY_FRAME;
}

export function inFrame<T>(frame: Frame, work: () => T): T {
  return slot.run(frame, work);
}

export function withSignal(frame: Frame, signal: unknown): Frame {
  if (signal === undefined) return frame;
  if (!isSignal(signal)) throw new QueryError('The option `signal` must be an AbortSignal.');
  return { ...frame, signals: [...(frame.signals ?? []), signal] };
}

/** The frame for work that follows a commit, which nothing can call off any more. */
export function outsideTransaction(frame: Frame): Frame {
  return { ...frame, unit: frame.unit?.sandbox, transaction: undefined, signals: undefined, noWait: undefined };
}

/** The frame for work that outlives its caller's: who that is, and nothing that ends with the caller's work. */
export function lasting({ link, unit, isUnruled }: Frame): Frame {
  return { ...EMPTY_FRAME, link, unit: unit?.sandbox, isUnruled };
}
