import type { RequestScope, TransactionSupport } from '../adapter/adapter';
import { ChangeSet } from '../changes/change-set';
import type { ChangeHub } from '../changes/hub';
import { currentFrame, type Frame, withSignal } from '../context/frame';
import { after, type Eventual, promised } from '../values/eventual';
import { isPromiseLike } from '../values/kinds';
import { mayHaveCommitted } from './refusals';
import { type Access, reportingTo, type Resource, resourceOf } from './resource';
import { pause, withAny } from './signals';
import { UnitOfWork } from './unit-of-work';

/** A write is given a set to note its changes in, while anybody wants to know them. */
type Request<T> = (scope: RequestScope, changes?: ChangeSet) => Eventual<T>;

const PLAIN: RequestScope = Object.freeze({});
const TIMER_INTERVAL_MILLISECONDS = 20;

let timersRanAt = 0;

/** Sends one request, in the frame's transaction if there is one, and under its signals. Its sender holds the gate. */
export function send<T>(resource: Resource, frame: Frame, access: Access, request: Request<T>): Eventual<T> {
  resource.gate?.admit(frame.since);
  const isPlain = !frame.signals && !frame.noWait && !frame.suspended;
  return isPlain
    ? sendIn(frame.unit, resource, access, scopeOf(frame), request)
    : sendWatched(resource, frame, access, request);
}

function scopeOf({ reading, link }: Frame): RequestScope {
  const session = link?.session;
  return reading || session ? { cache: reading?.cache, fresh: reading?.fresh, session } : PLAIN;
}

async function sendWatched<T>(resource: Resource, frame: Frame, access: Access, request: Request<T>): Promise<T> {
  const { unit, signals, noWait, suspended } = frame;
  if (signals && resource.transactions.isOnlyWriter) await letTimersRun();
  // That its transaction has ended says more than the signal that ended it.
  unit?.assertOpen();
  const besideWriter = suspended?.some((one) => one.holdsOnlyWriter(resource));
  return withAny(signals ?? [], (signal) =>
    sendIn(unit, resource, access, { signal, noWait, besideWriter, ...scopeOf(frame) }, request),
  );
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
  request: Request<T>,
): Eventual<T> {
  const hub = access === 'write' ? resource.hub : undefined;
  // Outside a transaction a statement fails alone, so in a sandbox it has to as well. An announcement needs a transaction.
  if (unit ? unit.isSandbox : hub?.feed) return sendInOwnUnit(unit, resource, access, scope, request);
  if (!hub) return unit ? unit.request(resource, access, scope, request) : request(scope);
  // Somebody may begin to listen before this commits, and then has to assume the worst.
  if (!hub.isOn) {
    unit?.aftermath.addChanges(ChangeSet.ANYTHING);
    return unit ? unit.request(resource, access, scope, request) : publishing(hub, request(scope), ChangeSet.ANYTHING);
  }
  const changes = new ChangeSet();
  if (!unit) return publishing(hub, request(scope, changes), changes);
  return unit.request(resource, access, scope, notingIn(unit, changes, request));
}

function sendInOwnUnit<T>(
  outer: UnitOfWork | undefined,
  resource: Resource,
  access: Access,
  scope: RequestScope,
  request: Request<T>,
): Promise<T> {
  const own = new UnitOfWork(outer, { savepoint: true });
  return own.run(() => sendIn(own, resource, access, scope, request));
}

function notingIn<T>(unit: UnitOfWork, changes: ChangeSet, request: Request<T>): Request<T> {
  return (scope) => after(request(scope, changes), (result) => (unit.aftermath.addChanges(changes), result));
}

/** For a write that commits by itself. */
function publishing<T>(hub: ChangeHub, write: Eventual<T>, changes: ChangeSet): Eventual<T> {
  if (!isPromiseLike(write)) return after(hub.publish(changes), () => write);
  return write.then(
    (result) => after(hub.publish(changes), () => result),
    async (error: unknown) => {
      if (mayHaveCommitted(error)) await hub.publish(ChangeSet.ANYTHING);
      throw error;
    },
  );
}

/**
 * For an adapter's own methods, such as raw SQL: sends a request in the ambient transaction, if there is one. `changes`
 * is what it may write.
 */
export function sendRaw<T>(
  transactions: TransactionSupport,
  signal: unknown,
  request: (scope: RequestScope) => Promise<T>,
  changes?: ChangeSet,
): Promise<T> {
  const resource = resourceOf(transactions);
  const { observer, hub, gate, changeLog } = resource;
  const frame = withSignal(currentFrame(), signal);
  if (hub && !changes) frame.reading?.interests?.add(hub);
  const isAlone = !frame.unit || frame.unit.isSandbox;
  if (changes && !isAlone) frame.unit?.aftermath.addChanges(changes);
  const run = (scope: RequestScope): Promise<T> => {
    const running = observer?.isOn ? observer.raw(scope, request) : request(scope);
    return changes && changeLog
      ? running.then((result) => changeLog.noteRaw(changes, scope).then(() => result))
      : running;
  };
  let sent = promised(() => send(resource, frame, 'raw', run));
  if (changes && isAlone && hub) sent = Promise.resolve(publishing(hub, sent, changes));
  // Some statements cannot be in a transaction, so the announcement follows on its own.
  if (changes && !frame.unit && hub?.feed) {
    sent = sent.then(async (result) => {
      await reportingTo(resource.onError, () => hub.feed?.announce(changes, PLAIN));
      return result;
    });
  }
  return gate?.track(sent) ?? sent;
}
