import type { Frame } from '../context/frame';
import { TimeoutError, TransactionError } from '../errors/errors';
import type { Plan } from '../plan/plan';
import { Mutex } from '../transactions/mutex';
import { waitsForCaller } from '../transactions/refusals';
import { withAny } from '../transactions/signals';
import type { UnitOfWork } from '../transactions/unit-of-work';

const WAIT_MILLISECONDS = 30_000;

interface KeyLock {
  readonly mutex: Mutex;
  owner?: UnitOfWork;
}

/** By model rather than by repository, since two instances of a store may share their rows. */
const locksByPlan = new WeakMap<Plan, Map<unknown, KeyLock>>();
const awaitedLocks = new WeakMap<UnitOfWork, KeyLock>();

/** Row locks for a store that has none, held until `owner` ends. They make its version check atomic in this process. */
export async function lockKeys(
  plan: Plan,
  identities: readonly unknown[],
  owner: UnitOfWork,
  { signals = [], suspended = [] }: Frame,
): Promise<void> {
  const locks = locksByPlan.get(plan) ?? new Map<unknown, KeyLock>();
  locksByPlan.set(plan, locks);
  const error = (): Error =>
    new TimeoutError(
      `Another write has held this ${plan.name} for ${WAIT_MILLISECONDS / 1000} s. Look for a transaction or a handler that never ends.`,
    );

  // One order for everyone, so that two bulk writes cannot wait for each other.
  for (const identity of identities.toSorted()) {
    const lock = locks.get(identity) ?? { mutex: new Mutex({ milliseconds: WAIT_MILLISECONDS, error }) };
    locks.set(identity, lock);
    if (lock.owner && owner.isWithin(lock.owner)) continue;
    if (lock.owner && suspended.includes(lock.owner)) throw waitsForCaller();
    if (leadsBackTo(owner, lock)) {
      const problem = `Two transactions each hold a row that the other needs, one of them a ${plan.name}.`;
      throw new TransactionError(`${problem} Run this one again, or give it \`retries\`.`, { retryable: true });
    }
    awaitedLocks.set(owner, lock);
    await withAny(signals, async (signal) => lock.mutex.acquire(signal)).finally(() => awaitedLocks.delete(owner));
    lock.owner = owner;
    owner.afterEnd(() => {
      lock.owner = undefined;
      lock.mutex.release();
      if (!lock.mutex.isHeld) locks.delete(identity);
    });
  }
}

/** Whether the lock's holder is waiting, perhaps through others, for this unit. */
function leadsBackTo(unit: UnitOfWork, lock: KeyLock): boolean {
  const seen = new Set<UnitOfWork>();
  for (let holder = lock.owner; holder && !seen.has(holder); holder = awaitedLocks.get(holder)?.owner) seen.add(holder);
  return seen.has(unit);
}
