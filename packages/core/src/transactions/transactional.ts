import type { TransactionOptions, TransactionSupport } from '../adapter/adapter';
import { currentFrame, inFrame } from '../context/frame';
import { ModelDefinitionError, TransactionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { isObject } from '../values/kinds';
import { type Access, type Resource, UnitOfWork } from './unit-of-work';

/** A method that returns a promise. */
export type AsyncMethod = (...args: never[]) => Promise<unknown>;

/** Goes on an asynchronous method, as a legacy or a standard decorator. */
export interface TransactionalDecorator {
  <F extends AsyncMethod>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F>,
  ): TypedPropertyDescriptor<F>;
  <F extends AsyncMethod>(method: F, context: ClassMethodDecoratorContext): F;
}

/** Layers around an adapter share its transactions, and so count as the same database. */
export function resourceOf(transactions: TransactionSupport): Resource {
  return { identity: transactions, transactions, hasSavepoints: true };
}

function checkTransactionOptions(options: TransactionOptions): void {
  checkOptions('A transaction', options, ['propagation'], TransactionError);
  if (![undefined, 'nested', 'join'].includes(options.propagation)) {
    throw new TransactionError("A transaction's propagation must be 'nested' or 'join'.");
  }
}

export async function runTransaction<T>(
  work: () => T | PromiseLike<T>,
  options: TransactionOptions = {},
  resource?: Resource,
): Promise<T> {
  if (typeof work !== 'function') throw new TransactionError('A transaction takes a function first, then options.');
  checkTransactionOptions(options);
  const frame = currentFrame();
  const unit = new UnitOfWork(frame.unit, { savepoint: options.propagation !== 'join', transaction: options });
  if (resource) unit.claim(resource, 'read');
  return unit.run(() => inFrame({ ...frame, unit }, work));
}

/**
 * Runs a method of any class in a transaction, which every repository that it calls joins.
 *
 * For example: `@transactional() async transfer(from: number, to: number, amount: string) { … }`
 */
export function transactional(options: TransactionOptions = {}): TransactionalDecorator {
  checkTransactionOptions(options);
  const wrap = (method: unknown): unknown => {
    if (typeof method !== 'function') throw new ModelDefinitionError('@transactional() belongs on a method.');
    function inTransaction(this: unknown, ...args: unknown[]): Promise<unknown> {
      return runTransaction((): unknown => Reflect.apply(method as AsyncMethod, this, args), options);
    }
    // Frameworks such as NestJS keep a route's metadata on the function itself.
    for (const key of Reflect.getOwnMetadataKeys(method)) {
      Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), inTransaction);
    }
    return Object.defineProperty(inTransaction, 'name', { value: method.name });
  };
  return ((target: unknown, keyOrContext: unknown, descriptor?: PropertyDescriptor): unknown => {
    if (isObject(keyOrContext)) return wrap(keyOrContext.kind === 'method' ? target : undefined);
    return { ...descriptor, value: wrap(descriptor?.value) };
  }) as TransactionalDecorator;
}

/** For an adapter's own methods, such as raw SQL: sends a request in the ambient transaction, if there is one. */
export function inAmbientTransaction<T>(
  transactions: TransactionSupport,
  access: Access,
  send: (transaction: unknown) => Promise<T>,
): Promise<T> {
  const { unit } = currentFrame();
  return unit ? unit.request(resourceOf(transactions), access, send) : send(undefined);
}
