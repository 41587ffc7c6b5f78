import type { Row } from '../adapter/adapter';
import { inFrame, outsideTransaction } from '../context/frame';
import { QueryError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import { hydrate } from '../model/hydrate';
import type { Call } from '../pipeline/call';
import type { Host } from '../pipeline/host';
import type { Plan } from '../plan/plan';
import { reportingTo } from '../transactions/resource';
import { Listeners, requireFunction } from '../values/listeners';
import { oncePer } from '../values/once';

/** What `repository.on()` can listen for. */
export type ModelEvent = 'created' | 'updated' | 'deleted';

type Listener = (model: never, context: never) => unknown;

const OPERATION_OF = new Map<unknown, Operation>([
  ['created', 'create'],
  ['updated', 'update'],
  ['deleted', 'delete'],
]);

/** By Database, so that all its repositories of a model share them, or else by the store that keeps its own rows. */
const byOwner = oncePer<object, Map<Plan, Map<Operation, Listeners<Listener>>>>(() => new Map());
let hasEverHadAny = false;

export function listenTo(host: Host, event: unknown, listener: Listener): () => void {
  const operation = OPERATION_OF.get(event);
  if (!operation) throw new QueryError("A repository's on() takes 'created', 'updated' or 'deleted', then a function.");
  requireFunction('a repository', listener);
  const byPlan = byOwner(host.storesItself('create') ? host : host.link);
  const byOperation = byPlan.get(host.plan) ?? new Map<Operation, Listeners<Listener>>();
  const listeners = byOperation.get(operation) ?? new Listeners(`${host.plan.name}'s event '${event as string}'`);
  byPlan.set(host.plan, byOperation.set(operation, listeners));
  hasEverHadAny = true;
  return listeners.add(listener);
}

export function listenersOf(host: Host, operation: Operation): Listeners<Listener> | undefined {
  const owner = hasEverHadAny && (host.storesItself('create') ? host : host.linkIfAny);
  const listeners = owner ? byOwner(owner).get(host.plan)?.get(operation) : undefined;
  return listeners?.size ? listeners : undefined;
}

/** Tells the listeners of rows that have just been written, once that is committed. Each gets an instance of its own. */
export function emitAfterCommit(call: Call, operation: Operation, rows: readonly Row[]): void {
  const { host, plan, outer } = call;
  const listeners = listenersOf(host, operation);
  if (!listeners) return;
  const emit = (): void =>
    inFrame(outsideTransaction(call.frame), () => {
      for (const row of rows) {
        for (const listener of listeners.all())
          void reportingTo(host.linkIfAny?.onError, () => listener(hydrate(plan, row) as never, call.context as never));
      }
    });
  if (outer.unit?.isSandbox === false) outer.unit.aftermath.addCallback(() => Promise.resolve(emit()));
  else emit();
}
