import { TimeoutError } from '../errors/errors';
import type { Plan } from '../plan/plan';
import { Mutex } from '../transactions/mutex';
import type { UnitOfWork } from '../transactions/unit-of-work';

const WAIT_MILLISECONDS = 30_000;

interface KeyLock {
  readonly mutex: Mutex;
  owner?: UnitOfWork;
}

/** By model rather than by repository, since two instances of a store may share their rows. */
const locksByPlan = new WeakMap<Plan, Map<unknown, KeyLock>>();

/** Row locks for a store that has none, held until `owner` ends. They make its version check atomic in this process. */
export async function lockKeys(plan: Plan, identities: readonly unknown[], owner: UnitOfWork): Promise<void> {
  const locks = locksByPlan.get(plan) ?? new Map<unknown, KeyLock>();
  locksByPlan.set(plan, locks);
  const error = (): Error =>
    new TimeoutError(
      `Another write has held this ${plan.name} for ${WAIT_MILLISECONDS / 1000} s. Look for a handler that never ends.`,
    );

  // One order for everyone, so that two bulk writes cannot wait for each other.
  for (const identity of identities.toSorted()) {
    const lock = locks.get(identity) ?? { mutex: new Mutex({ milliseconds: WAIT_MILLISECONDS, error }) };
    locks.set(identity, lock);
    if (lock.owner && owner.isWithin(lock.owner)) continue;
    await lock.mutex.acquire();
    lock.owner = owner;
    owner.afterEnd(() => {
      lock.owner = undefined;
      lock.mutex.release();
      if (!lock.mutex.isHeld) locks.delete(identity);
    });
  }
}
