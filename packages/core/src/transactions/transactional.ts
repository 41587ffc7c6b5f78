import { platform } from '#platform';
import { ModelDefinitionError } from '../errors/errors';
import { isObject } from '../values/kinds';
import { checkTransactionOptions, type TransactionOptions } from './options';
import { Transaction } from './transaction';
import { viewed } from './view';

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

/**
 * Runs a method of any class in a transaction, which every repository that it calls joins. Given a Transaction before
 * its own arguments, it runs inside that one.
 *
 * For example: `@transactional() async transfer(from: number, to: number, amount: string) { … }`
 */
export function transactional(options: TransactionOptions = {}): TransactionalDecorator {
  checkTransactionOptions(options);
  const wrap = (method: unknown): unknown => {
    if (typeof method !== 'function') throw new ModelDefinitionError('@transactional() belongs on a method.');
    async function inTransaction(this: unknown, ...args: unknown[]): Promise<unknown> {
      const [first, ...rest] = args;
      const owner = typeof this === 'function' ? this : (this as object | undefined)?.constructor;
      const run = (own: unknown[]): Promise<unknown> =>
        Transaction.run(
          [owner?.name ?? '', inTransaction.name],
          (transaction): unknown => Reflect.apply(method as AsyncMethod, selfIn(transaction, this), own),
          options,
        );
      return first instanceof Transaction ? first.enter(() => run(rest)) : run(args);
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

/** Without async context, only a view keeps what the method calls after an `await` in its transaction. */
function selfIn(transaction: Transaction, self: unknown): unknown {
  return platform.hasAsyncContext || !isObject(self) ? self : transaction.bindToTransaction(viewed.get(self) ?? self);
}
