import { type Frame, inFrame, lasting } from '../context/frame';
import { QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { Call } from '../pipeline/call';
import { isSignal, onAbort } from '../transactions/signals';
import type { LiveQuery, WatchOptions } from './live-query';
import { Watcher } from './watcher';

/** `prepare` refuses a bad query, and gives the function that loads a good one. */
export function watch<T>(
  call: Call,
  query: unknown,
  options: unknown,
  prepare: (call: Call, query: unknown) => () => Promise<T>,
): LiveQuery<T, unknown> {
  checkOptions('watch', options, ['name', 'signal'], QueryError);
  const { name, signal } = (options ?? {}) as WatchOptions;
  if (name !== undefined && typeof name !== 'string') throw new QueryError("A live query's name must be a string.");
  if (signal !== undefined && !isSignal(signal)) throw new QueryError('The option `signal` must be an AbortSignal.');
  if (signal && name !== undefined)
    throw new QueryError(
      'A live query with a name is shared, so no one signal can close it. Unsubscribe, or call close().',
    );
  const { host, plan, clearance } = call;
  const { link } = host;
  link.gate.admit(undefined);
  const frame = lastingFrameOf(call);
  const identity = name === undefined ? undefined : JSON.stringify([plan.name, name, clearance.caller.identity]);
  return link.watchers.open(identity, () => {
    const watcher = new Watcher(
      {
        link,
        model: plan,
        frame,
        isShared: name !== undefined,
        prepare: (given) => inFrame(frame, () => prepare(new Call(host, 'read', false, []), given)),
      },
      query,
    );
    if (signal) watcher.whenClosed(onAbort(signal, () => watcher.close()));
    frame.unit?.afterEnd(() => watcher.close());
    return watcher;
  }) as Watcher<T>;
}

/** The caller's context, with the user and tenant that it has now. */
function lastingFrameOf({ frame, context, clearance }: Call): Frame {
  const link = { context: context.child(clearance.caller.asValues), outer: frame.link, session: frame.link?.session };
  return lasting({ ...frame, link });
}
