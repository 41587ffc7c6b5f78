import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from './eventually';

/** What a live query emits, as `pick` sees it. `until` waits for exactly these results. */
export function recorded(live, pick = (result): any => result) {
  const results = [];
  const errors = [];
  live.subscribe(
    (result) => void results.push(pick(result)),
    (error) => void errors.push(error),
  );
  return { live, results, errors, until: (...expected) => eventually(() => expect(results).toStrictEqual(expected)) };
}

/** Long enough for a live query that has been woken to begin its load. It runs on a timer that was set earlier. */
export const settled = () => sleep(50);

/** The statements of the reads that reach the backend from now on. */
export function selectsOf(db) {
  const statements = [];
  db.on('query', (event) => event.operation === 'select' && !event.cached && statements.push(event.statement));
  return statements;
}

/** An adapter whose next call of `method` waits, once it has its answer, until `release()`. */
export function holding(adapter, method = 'select') {
  let held: any;
  const original = adapter[method].bind(adapter);
  adapter[method] = async (...args) => {
    const hold = held;
    held = undefined;
    const result = await original(...args);
    hold?.arrive();
    await hold?.released;
    return result;
  };
  return () => {
    const hold: any = (held = {});
    hold.arrived = new Promise((resolve) => (hold.arrive = resolve));
    hold.released = new Promise((resolve) => (hold.release = resolve));
    return hold;
  };
}

/** Makes each of an adapter's requests fail while `state.error` is set, and counts them. */
export function breakable(adapter) {
  const state: any = { error: undefined, calls: 0 };
  const methods = ['select', 'count', 'aggregate', 'insert', 'update', 'updateWhere', 'deleteWhere'];
  for (const [owner, name] of [...methods.map((one) => [adapter, one]), [adapter.transactions, 'begin']]) {
    const original = owner[name].bind(owner);
    owner[name] = (...args) => (state.calls++, state.error ? Promise.reject(state.error) : original(...args));
  }
  return state;
}
