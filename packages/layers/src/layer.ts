import { type Adapter, ConnectionError, ModelDefinitionError, TimeoutError } from 'decorm';
import { type Answerer, Intercepted, kindOf } from 'decorm/internal';

export function isUnreachable(error: unknown): boolean {
  return error instanceof ConnectionError || error instanceof TimeoutError;
}

export function requireAdapter(layer: string, adapter: unknown): void {
  if ((adapter as Partial<Adapter> | undefined)?.farSide)
    throw new ModelDefinitionError(
      `${layer} needs a database's adapter, and this is a client's. Use it on the server.`,
    );
  if (typeof (adapter as Partial<Adapter> | undefined)?.select === 'function') return;
  throw new ModelDefinitionError(`${layer} takes an adapter such as postgres(url), not ${kindOf(adapter)}.`);
}

/** An adapter with all the members of `inner`, such as `execute`, whose requests about rows go to `answer`. */
export function layerAround<A extends Adapter>(inner: A, answer: Answerer, own: Partial<Adapter>): A {
  const layer = {};
  for (const source of [own, new Intercepted(inner, answer), inner]) {
    for (const [name, value] of membersOf(source)) {
      if (Object.hasOwn(layer, name)) continue;
      const isMethod = typeof value === 'function' && name !== 'repositoryClass';
      const member = isMethod
        ? { value: value.bind(source) as unknown, writable: true }
        : { get: (): unknown => Reflect.get(source, name) };
      Object.defineProperty(layer, name, { ...member, enumerable: true, configurable: true });
    }
  }
  return layer as A;
}

/** With those of its classes. A getter is not called, and so has no value. */
function* membersOf(source: object): Generator<[string, unknown]> {
  for (let holder = source; Object.getPrototypeOf(holder) !== null; holder = Object.getPrototypeOf(holder) as object) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder)))
      if (name !== 'constructor') yield [name, value];
  }
}
