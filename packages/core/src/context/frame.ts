import { platform } from '#platform';
import type { Operation } from '../metadata/draft';
import type { Call } from '../pipeline/call';
import type { UnitOfWork } from '../transactions/unit-of-work';
import type { Context } from './context';

/** A Context in use, and the one that was ambient before it. */
export interface ContextLink {
  readonly context: Context;
  readonly outer: ContextLink | undefined;
  readonly operation?: Operation;
  readonly timestamp?: Date;
}

/** Everything that follows the flow of calls. It shares one slot, since each slot slows every promise in the process. */
export interface Frame {
  readonly link?: ContextLink;
  readonly unit?: UnitOfWork;
  /** The repository call whose hook or storage method is running. */
  readonly call?: Call;
  /** Set while a storage method runs, and closed when it returns, so that work it left behind is not taken for it. */
  readonly storing?: { open: boolean };
  /** The database whose seed is being written, and which must not wait for that. */
  readonly seeding?: object;
}

const slot = platform.createAsyncSlot<Frame>();
const EMPTY: Frame = {};

export function currentFrame(): Frame {
  return slot.get() ?? EMPTY;
}

export function inFrame<T>(frame: Frame, work: () => T): T {
  return slot.run(frame, work);
}
