import { platform } from '#platform';
import { isRecord } from '../values/kinds';

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** The methods that Decorm's own classes define, by which an override is told from them. */
export const builtInMethods = new WeakSet<object>();

/** What each view stands for. */
export const viewed = new WeakMap<object, object>();

/**
 * An object whose methods are called through `enter`, as are those of the objects it holds. Without async context a user's
 * method gets the view as `this`, so that what it calls after an `await` is entered too.
 */
export function viewOf<T extends object>(target: T, enter: (work: () => unknown) => unknown): T {
  const hasMethods = (value: unknown): value is object => isRecord(value) && !('hasErrors' in value);
  const view: T = new Proxy(target, {
    get(_target, name) {
      const member: unknown = Reflect.get(target, name);
      const own = Object.getOwnPropertyDescriptor(target, name);
      // A proxy may not stand in for a frozen property.
      if (name === 'constructor' || (own?.configurable === false && own.writable === false)) return member;
      if (typeof member !== 'function') return hasMethods(member) ? viewOf(member, enter) : member;
      if (/^class\b/.test(Function.prototype.toString.call(member))) return member;
      return (...args: unknown[]): unknown => {
        const self = platform.hasAsyncContext || builtInMethods.has(member) ? target : view;
        const result = enter(() => (member as Method).apply(self, args));
        // A repository that a Database gave, or a query's chain.
        return isRecord(result) && builtInMethods.has(result.find as object) ? viewOf(result, enter) : result;
      };
    },
    set: (_target, name, value) => Reflect.set(target, name, value),
  });
  viewed.set(view, target);
  return view;
}
