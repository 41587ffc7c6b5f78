import { type Frame, inFrame, outsideTransaction } from '../context/frame';
import { TimeoutError, TransactionError } from '../errors/errors';
import { promised } from '../values/eventual';
import { isObject } from '../values/kinds';
import { type Gate, openTransactions, tick } from './gate';
import type { TransactionOptions } from './options';
import type { Resource } from './resource';
import { pause, untilAborted, withAny } from './signals';
import { UnitOfWork } from './unit-of-work';

const FIRST_BACKOFF_MILLISECONDS = 4;
const LONGEST_BACKOFF_MILLISECONDS = 500;
const MOST_CAUSES = 10;

/** One transaction to run. */
export interface Job<T> {
  readonly options: TransactionOptions;
  /** The database that it is for, where that is known before its first use. */
  readonly resource?: Resource;
  /** It is called for each attempt, with the frame to run in. */
  work(frame: Frame): T | PromiseLike<T>;
  /** Waits for its turn, and gives the frame to go on in. */
  queue?(frame: Frame): Promise<Frame>;
}

export function runTransaction<T>(given: Frame, job: Job<T>): Promise<T> {
  return promised(() => propagate(given, job));
}

function propagate<T>(given: Frame, job: Job<T>): Promise<T> {
  const { propagation } = job.options;
  job.resource?.gate?.admit(given.since);
  if (propagation === 'mandatory' && (!given.unit || given.unit.isSandbox)) {
    throw new TransactionError("This has propagation 'mandatory', so it must be called inside a transaction.");
  }
  const frame = given.since === undefined ? { ...given, since: tick() } : given;
  return propagation === 'none' || propagation === 'new' ? runApart(frame, job) : withinLimits(frame, job);
}

function runApart<T>(frame: Frame, job: Job<T>): Promise<T> {
  return apart(frame, (outside) =>
    job.options.propagation === 'new' ? withinLimits(outside, job) : inFrame(outside, () => job.work(outside)),
  );
}

function withinLimits<T>(frame: Frame, job: Job<T>): Promise<T> {
  const { timeout, signal, retries } = job.options;
  const gate = job.resource?.gate;
  if (gate && timeout === undefined && !signal && !frame.signals && !retries && !job.queue) {
    const ended = runAttempt(unitFor(frame, job.options, undefined), frame, job);
    return frame.unit ? ended : gate.track(ended);
  }
  return watched(frame, job);
}

/** For a transaction that may be stopped, queued or repeated, or whose database is not known yet. */
async function watched<T>(frame: Frame, job: Job<T>): Promise<T> {
  const { timeout, signal } = job.options;
  const signals = frame.signals?.slice() ?? [];
  if (signal) signals.push(signal);
  let timer: ReturnType<typeof setTimeout> | undefined;
  if (timeout !== undefined) {
    const clock = new AbortController();
    timer = setTimeout(() => clock.abort(timedOut(timeout)), timeout);
    signals.push(clock.signal);
  }
  let latest: UnitOfWork | undefined;
  const ended = attempts(signals.length > 0 ? { ...frame, signals } : frame, job, (unit) => (latest = unit));
  const gate = (): Gate | null | undefined => {
    const resource = job.resource ?? latest?.resource;
    return resource && (resource.gate ?? null);
  };
  const open = { gate, ended };
  if (!frame.unit) openTransactions.add(open);
  try {
    return await ended;
  } finally {
    clearTimeout(timer);
    openTransactions.delete(open);
  }
}

function timedOut(timeout: number): TimeoutError {
  return new TimeoutError(`The transaction took more than its timeout of ${timeout} ms, and was rolled back.`);
}

/** Runs `work` outside the ambient transaction. Nothing may leave a sandbox, so there it only seems to. */
async function apart<T>(frame: Frame, work: (outside: Frame) => T | PromiseLike<T>): Promise<T> {
  const { unit, suspended = [] } = frame;
  const outside = { ...frame, transaction: undefined, signals: undefined };
  if (!unit || unit.isSandbox) return work(outside);
  if (!unit.sandbox) return work({ ...outside, unit: undefined, suspended: [...suspended, unit.root] });
  const inner = new UnitOfWork(unit, { savepoint: false, sandbox: true });
  const settled = await inner.run(() => Promise.allSettled([(async () => work({ ...outside, unit: inner }))()]));
  if (settled[0].status === 'rejected') throw settled[0].reason;
  return settled[0].value;
}

function unitFor(frame: Frame, options: TransactionOptions, signal: AbortSignal | undefined): UnitOfWork {
  const { isolation, readOnly, propagation } = options;
  const savepoint = (propagation !== 'join' && propagation !== 'mandatory') || readOnly === true;
  return new UnitOfWork(frame.unit, { savepoint, begin: { isolation, readOnly }, signal });
}

function runAttempt<T>(unit: UnitOfWork, frame: Frame, job: Job<T>): Promise<T> {
  return unit.run(() => {
    if (job.resource) unit.claim(job.resource, job.options.isolation ? 'isolate' : 'read');
    return job.work({ ...frame, unit });
  });
}

function attempts<T>(outer: Frame, job: Job<T>, onAttempt: (unit: UnitOfWork) => unknown): Promise<T> {
  const { retries = 0 } = job.options;
  return withAny(outer.signals ?? [], async (signal) => {
    const frame = job.queue ? await untilAborted(job.queue(outer), signal) : outer;
    for (let attempt = 0; ; attempt++) {
      const unit = unitFor(frame, job.options, signal);
      onAttempt(unit);
      try {
        return await runAttempt(unit, frame, job);
      } catch (error) {
        if (attempt >= retries || !unit.isOutermost || !isRetryable(error)) throw error;
      }
      // Chance keeps the transactions that clashed from coming back together.
      await pause(
        Math.random() * Math.min(FIRST_BACKOFF_MILLISECONDS * 2 ** attempt, LONGEST_BACKOFF_MILLISECONDS),
        signal,
      );
    }
  });
}

/** The failure may have been caught, or wrapped in an error of the user's. */
function isRetryable(error: unknown, depth = 0): boolean {
  if (error instanceof TransactionError && error.retryable) return true;
  return depth < MOST_CAUSES && isObject(error) && isRetryable(error.cause, depth + 1);
}

/** Runs `work` in a transaction that is always rolled back, and that the code inside does not count as one. */
export async function runSandbox<T>(frame: Frame, resource: Resource, work: () => T | PromiseLike<T>): Promise<T> {
  const unit = new UnitOfWork(frame.unit, { savepoint: true, sandbox: true });
  const undo = new Error('The sandbox has ended.');
  let result: T | undefined;
  try {
    await unit.run(async () => {
      unit.claim(resource, 'write');
      result = await inFrame({ ...outsideTransaction(frame), unit }, work);
      throw undo;
    });
  } catch (error) {
    if (error !== undo) throw error;
  }
  return result as T;
}
