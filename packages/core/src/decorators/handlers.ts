import type { Context } from '../context/context';
import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import {
  createDecorator,
  type FieldDecorator,
  type ModelDecorator,
  type ModelMethodDecorator,
} from '../metadata/decorator';
import type { HandlerEntry, ModelDraft, Operation } from '../metadata/draft';
import type { Loose } from '../metadata/loose';
import { type Handler, type HandlerOptions, OPERATIONS, priorityOf, WRITES } from '../operations/operations';

/** Takes a handler, for a field or the class. With none it marks a method, which gets `(context, oldModel)`. */
export interface HandlerDecoratorFactory<Leading extends unknown[] = []> {
  <M = Loose, Data = Loose, C extends Context = Context>(
    ...args: [...Leading, handler: Handler<M, Data, C>, data?: Data, options?: HandlerOptions]
  ): FieldDecorator & ModelDecorator;
  (...args: [...Leading, handler?: undefined, data?: undefined, options?: HandlerOptions]): ModelMethodDecorator;
}

function factory(
  name: string,
  phase: HandlerEntry['phase'],
  operations: readonly Operation[],
): HandlerDecoratorFactory {
  return (...args: unknown[]) => {
    const [handler, data, options = {}] = args as [Handler | undefined, unknown, HandlerOptions | undefined];
    checkOptions(`@${name}`, options, ['priority'], ModelDefinitionError);
    const priority = priorityOf(options);
    const add = (model: ModelDraft, action: HandlerEntry['action'], key?: string): void => {
      for (const operation of operations) {
        model.handlers.push({ phase, operation, action, key, data, priority, owner: model.declaring });
      }
    };
    if (handler === undefined) return createDecorator(name, { method: (method, model) => add(model, method) });
    if (typeof handler !== 'function') throw new ModelDefinitionError(`@${name} takes a function as its handler.`);
    return createDecorator(name, {
      field: (field, model) => add(model, handler, field.name),
      class: (model) => add(model, handler),
    });
  };
}

function factoryOfChosen(
  phase: 'on' | 'after',
): HandlerDecoratorFactory<[operations: Operation | readonly Operation[]]> {
  return (chosen: Operation | readonly Operation[], ...args: unknown[]) => {
    const operations = [chosen].flat();
    if (operations.length === 0 || !operations.every((operation) => OPERATIONS.includes(operation))) {
      throw new ModelDefinitionError(`@${phase} takes one or more operations first: ${OPERATIONS.join(', ')}.`);
    }
    return factory(phase, phase, operations)(...(args as [Handler])) as ReturnType<typeof createDecorator>;
  };
}

/**
 * Runs before a create is validated, and may change the model.
 *
 * For example: `@onCreate((context, data, key, user: User) => (user.handle ??= randomHandle())) handle!: string;`
 */
export const onCreate = factory('onCreate', 'on', ['create']);
/** Runs before a fetch by key, on a model that holds only the key. */
export const onRead = factory('onRead', 'on', ['read']);
/** Runs before an update is validated, on the stored row with the changes applied. */
export const onUpdate = factory('onUpdate', 'on', ['update']);
/** Runs before a delete, on the stored row. */
export const onDelete = factory('onDelete', 'on', ['delete']);
/** Runs before a create and before an update. */
export const onCreateUpdate = factory('onCreateUpdate', 'on', ['create', 'update']);
/** Runs before each of the four operations. */
export const onAny = factory('onAny', 'on', OPERATIONS);
/** Runs before the listed operations. */
export const on = factoryOfChosen('on');

/** Runs on the stored row, in the create's transaction. */
export const afterCreate = factory('afterCreate', 'after', ['create']);
/** Runs for every row that any query loads. */
export const afterRead = factory('afterRead', 'after', ['read']);
/** Runs on the stored row, in the update's transaction. */
export const afterUpdate = factory('afterUpdate', 'after', ['update']);
/** Runs on the removed row, in the delete's transaction. */
export const afterDelete = factory('afterDelete', 'after', ['delete']);
/** Runs after a create and after an update. */
export const afterCreateUpdate = factory('afterCreateUpdate', 'after', ['create', 'update']);
/** Runs after each of the four operations. */
export const afterAny = factory('afterAny', 'after', OPERATIONS);
/** Runs after the listed operations. */
export const after = factoryOfChosen('after');

/** Runs for each write once the outermost transaction has committed. Its failure goes to the Database's `onError`. */
export const afterCommit = factory('afterCommit', 'afterCommit', WRITES);
