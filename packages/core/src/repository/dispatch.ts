import { ModelDefinitionError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import { OPERATIONS } from '../operations/operations';
import type { Call } from '../pipeline/call';
import { create } from '../pipeline/create';
import { type AnyMethod, type Host, hostOf, type StorageMethod } from '../pipeline/host';
import { listOf } from '../pipeline/items';
import { storePlainly, storingCallOf } from '../pipeline/plain-calls';
import { read } from '../pipeline/read';
import { update } from '../pipeline/update';
import type { Shape } from '../query/compile-query';
import { removeInShape, shapedCall, writeInShape } from '../reads/written-shape';
import { builtInMethods } from '../transactions/view';
import { type Eventual, promised } from '../values/eventual';
import type { Values } from '../values/kinds';
import { only } from './calls';

const LIFECYCLES: Record<Operation, (call: Call, inputs: readonly unknown[], shape: Shape) => Eventual<Values[]>> = {
  create: (outer, inputs, shape) => writeInShape(outer, shape, (call) => create(call, inputs)),
  read,
  update: (outer, inputs, shape) => writeInShape(outer, shape, (call) => update(call, inputs)),
  delete: removeInShape,
};

const originals = new WeakMap<object, AnyMethod>();

const OPERATION_OF = new Map<string, Operation>(
  OPERATIONS.flatMap((operation) => [operation, `${operation}All`].map((method) => [method, operation] as const)),
);

/** What the eight operations do: the whole lifecycle when called from outside, and just the storing from inside. */
export function dispatch<T>(
  repository: object,
  method: StorageMethod,
  input: unknown,
  args: readonly unknown[],
): Promise<T> {
  return promised(() => {
    const host = hostOf(repository);
    const operation = OPERATION_OF.get(method) as Operation;
    const bulk = method !== operation;
    const inputs = bulk ? listOf(method, input) : [input];
    const finish = bulk ? undefined : only<T>;
    const storing = storingCallOf(host);
    if (storing) return storePlainly(storing, operation, bulk, inputs, args).then(finish);
    const { call, shape } = shapedCall(host, method, operation, bulk, args);
    return call.during(() => LIFECYCLES[operation](call, inputs, shape), finish);
  });
}

/**
 * Puts the lifecycle around each storage method of a user's subclass, and gives the methods as the user wrote them.
 * It is done on every prototype, so that `super.create()` in some other method gets the lifecycle too.
 */
export function wrapStorageMethods(repository: object): Host['storage'] {
  const storage: Host['storage'] = {};
  for (const name of OPERATIONS.flatMap((operation) => [operation, `${operation}All`] as const)) {
    for (let prototype = parentOf(repository); prototype; prototype = parentOf(prototype)) {
      const method: unknown = Object.getOwnPropertyDescriptor(prototype, name)?.value;
      if (typeof method !== 'function' || builtInMethods.has(method)) continue;
      const original = originals.get(method) ?? wrap(prototype, name, method as AnyMethod);
      storage[name] ??= original;
    }
    if (!(name in repository)) {
      throw new ModelDefinitionError(
        `${repository.constructor.name} needs a ${name}() method. Write it as a method: a property that holds a function ` +
          'is set too late for validation and handlers to be put around it.',
      );
    }
  }
  return storage;
}

function parentOf(object: object): object | null {
  return Object.getPrototypeOf(object) as object | null;
}

function wrap(prototype: object, name: StorageMethod, original: AnyMethod): AnyMethod {
  function withLifecycle(this: object, ...args: unknown[]): unknown {
    const host = hostOf(this);
    if (host.farSide?.answer) return host.farSide.answer(host, name, args);
    return storingCallOf(host) ? original.apply(this, args) : dispatch(this, name, args[0], args.slice(1));
  }
  originals.set(withLifecycle, original);
  Object.defineProperty(prototype, name, { value: withLifecycle, writable: true, configurable: true });
  return original;
}

export function markBuiltIn(prototype: object): void {
  for (const { value } of Object.values(Object.getOwnPropertyDescriptors(prototype))) {
    if (typeof value === 'function') builtInMethods.add(value as object);
  }
}
