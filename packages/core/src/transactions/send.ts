import type { RequestScope, TransactionSupport } from '../adapter/adapter';
import { currentFrame, type Frame, withSignal } from '../context/frame';
import { promised } from '../values/eventual';
import { type Access, type Resource, resourceOf } from './resource';
import { pause, withAny } from './signals';
import { UnitOfWork } from './unit-of-work';

const PLAIN: RequestScope = Object.freeze({});
const TIMER_INTERVAL_MILLISECONDS = 20;

let timersRanAt = 0;

/** Sends one request, in the frame's transaction if there is one, and under its signals. Its sender holds the gate. */
export function send<T>(
  resource: Resource,
  frame: Frame,
  access: Access,
  request: (scope: RequestScope) => Promise<T>,
): Promise<T> {
  return promised(() => {
    resource.gate?.admit(frame.since);
    const isPlain = !frame.signals && !frame.noWait && !frame.suspended;
    return isPlain
      ? sendIn(frame.unit, resource, access, PLAIN, request)
      : sendWatched(resource, frame, access, request);
  });
}

async function sendWatched<T>(
  resource: Resource,
  { unit, signals, noWait, suspended }: Frame,
  access: Access,
  request: (scope: RequestScope) => Promise<T>,
): Promise<T> {
  if (signals && resource.transactions.isOnlyWriter) await letTimersRun();
  // That its transaction has ended says more than the signal that ended it.
  unit?.assertOpen();
  const besideWriter = suspended?.some((one) => one.holdsOnlyWriter(resource));
  return withAny(signals ?? [], (signal) => sendIn(unit, resource, access, { signal, noWait, besideWriter }, request));
}

/** A backend in this process answers without a turn of the event loop, so a run of calls would keep every timeout from firing. */
async function letTimersRun(): Promise<void> {
  if (performance.now() - timersRanAt < TIMER_INTERVAL_MILLISECONDS) return;
  await pause(0, undefined);
  timersRanAt = performance.now();
}

function sendIn<T>(
  unit: UnitOfWork | undefined,
  resource: Resource,
  access: Access,
  scope: RequestScope,
  request: (scope: RequestScope) => Promise<T>,
): Promise<T> {
  if (!unit) return request(scope);
  if (!unit.isSandbox) return unit.request(resource, access, scope, request);
  // Outside a transaction a statement fails alone, so in a sandbox it has to as well.
  const own = new UnitOfWork(unit, { savepoint: true });
  return own.run(() => own.request(resource, access, scope, request));
}

/** For an adapter's own methods, such as raw SQL: sends a request in the ambient transaction, if there is one. */
export function sendRaw<T>(
  transactions: TransactionSupport,
  signal: unknown,
  request: (scope: RequestScope) => Promise<T>,
): Promise<T> {
  const resource = resourceOf(transactions);
  const sent = send(resource, withSignal(currentFrame(), signal), 'raw', request);
  return resource.gate?.track(sent) ?? sent;
}
