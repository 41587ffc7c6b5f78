// Gives a page an async context, provided that the bundler has turned every `await` into a `then`.
import { platform } from '../../../core/src/platform/browser';

let current: ReadonlyMap<object, unknown> = new Map();

function within(context, work) {
  const outer = current;
  current = context;
  try {
    return work();
  } finally {
    current = outer;
  }
}

function bound(callback) {
  if (typeof callback !== 'function') return callback;
  const context = current;
  return (...args) => within(context, () => callback(...args));
}

const { then } = Promise.prototype;
Promise.prototype.then = function (onValue, onError) {
  return then.call(this, bound(onValue), bound(onError));
};
for (const name of ['setTimeout', 'queueMicrotask']) {
  const schedule = globalThis[name];
  globalThis[name] = (callback, ...rest) => schedule(bound(callback), ...rest);
}

Object.assign(platform, {
  hasAsyncContext: true,
  createAsyncSlot() {
    const slot = {
      get: () => current.get(slot),
      run: (value, work) => within(new Map(current).set(slot, value), work),
    };
    return slot;
  },
  keepContext: () => bound((work) => work()),
});
