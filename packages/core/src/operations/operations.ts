import type { Context } from '../context/context';
import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { quoteName, suggest } from '../errors/suggest';
import { lineage } from '../metadata/declarations';
import type { HandlerEntry, Operation } from '../metadata/draft';
import type { Loose } from '../metadata/loose';
import type { ModelConstructor } from '../metadata/options';
import { planOf } from '../plan/compile-plan';
import type { Plan } from '../plan/plan';
import { noSuchField } from '../query/field-lookup';

/**
 * Runs before or after an operation, with `this` the repository. `key` is the field it was put on, or undefined on the
 * class. `oldModel` is the row as it was before an update.
 */
export type Handler<M = Loose, Data = Loose, C extends Context = Context> = (
  this: Loose,
  context: C,
  data: Data,
  key: Loose,
  model: M,
  oldModel?: M,
) => unknown;

/** How a handler is ordered. */
export interface HandlerOptions {
  /** Lower runs first. Defaults to 50. */
  priority?: number;
}

/** When a handler runs, such as `'on.create'`. */
export type HandlerEvent = `${'on' | 'after'}.${Operation}` | `afterCommit.${Exclude<Operation, 'read'>}`;

export type HandlerTable = Readonly<Record<string, readonly HandlerEntry[] | undefined>>;

export const OPERATIONS: readonly Operation[] = ['create', 'read', 'update', 'delete'];
export const WRITES: readonly Operation[] = ['create', 'update', 'delete'];

/** By operation and phase, the name under which its handlers are listed. */
export const EVENTS = Object.fromEntries(
  OPERATIONS.map((name) => [name, { on: `on.${name}`, after: `after.${name}`, afterCommit: `afterCommit.${name}` }]),
) as Record<Operation, Record<HandlerEntry['phase'], string>>;

const KNOWN_EVENTS = [
  ...OPERATIONS.flatMap((operation) => [EVENTS[operation].on, EVENTS[operation].after]),
  ...WRITES.map((operation) => EVENTS[operation].afterCommit),
];

const registered = new WeakMap<object, HandlerEntry[]>();
let tables = new WeakMap<Plan, HandlerTable>();

export function priorityOf({ priority = 50 }: HandlerOptions): number {
  if (Number.isFinite(priority)) return priority;
  throw new ModelDefinitionError("A handler's priority must be a number.");
}

/** A model's handlers by event, each list in the order in which it runs. */
export function handlersOf(plan: Plan): HandlerTable {
  let table = tables.get(plan);
  if (!table) tables.set(plan, (table = sortHandlers(plan)));
  return table;
}

function sortHandlers(plan: Plan): HandlerTable {
  const classes = lineage(plan.modelClass);
  const entries = [...plan.handlers, ...classes.flatMap((owner) => registered.get(owner) ?? [])];
  entries.sort((a, b) => a.priority - b.priority || classes.indexOf(a.owner) - classes.indexOf(b.owner));
  const table: Record<string, HandlerEntry[]> = {};
  for (const entry of entries) {
    const list = (table[`${entry.phase}.${entry.operation}`] ??= []);
    // A subclass that overrides a marked method may mark it again.
    const isRepeat = list.some(
      ({ action, key, data }) => action === entry.action && key === entry.key && data === entry.data,
    );
    if (!isRepeat) list.push(entry);
  }
  return table;
}

function checkEvent(method: string, event: string, modelClass: unknown): void {
  if (!KNOWN_EVENTS.includes(event)) {
    throw new ModelDefinitionError(
      `Operations.${method} knows no event ${quoteName(String(event))}. ${suggest(String(event), KNOWN_EVENTS)}`,
    );
  }
  if (typeof modelClass !== 'function')
    throw new ModelDefinitionError(`Operations.${method} takes the model's class after the event.`);
}

/** Adds and lists handlers at run time. */
export const Operations = Object.freeze({
  /**
   * Adds a handler to a class and its subclasses, also for repositories that exist already.
   *
   * @returns a function that removes it
   * @example
   * Operations.register(makeHandle, 'on.create', User, 'handle');
   */
  register<M extends object, Data = Loose, C extends Context = Context>(
    handler: Handler<M, Data, C>,
    event: HandlerEvent,
    modelClass: abstract new (...args: never[]) => M,
    key?: string,
    options: HandlerOptions & { data?: Data } = {},
  ): () => void {
    checkEvent('register', event, modelClass);
    checkOptions('Operations.register', options, ['data', 'priority'], ModelDefinitionError);
    if (typeof handler !== 'function') throw new ModelDefinitionError('Operations.register takes the handler first.');
    const plan = key === undefined ? undefined : planOf(modelClass as unknown as ModelConstructor);
    if (plan && key !== undefined && !plan.fieldsByName.has(key))
      throw new ModelDefinitionError(noSuchField(plan, key));

    const [phase, operation] = event.split('.') as [HandlerEntry['phase'], Operation];
    const entry = {
      phase,
      operation,
      action: handler,
      key,
      data: options.data,
      priority: priorityOf(options),
      owner: modelClass,
    };
    const change = (next: (entries: HandlerEntry[]) => HandlerEntry[]): void => {
      registered.set(modelClass, next(registered.get(modelClass) ?? []));
      tables = new WeakMap();
    };
    change((entries) => [...entries, entry]);
    return () => change((entries) => entries.filter((other) => other !== entry));
  },

  /** The handlers of an event, in the order in which they run: all of the class's, or those of one field. */
  get(event: HandlerEvent, modelClass: abstract new (...args: never[]) => object, key?: string): Handler[] {
    checkEvent('get', event, modelClass);
    const entries = handlersOf(planOf(modelClass as unknown as ModelConstructor))[event] ?? [];
    return entries
      .filter((entry) => key === undefined || entry.key === key)
      .map(
        ({ action }) =>
          (typeof action === 'string' ? Reflect.get(modelClass.prototype as object, action) : action) as Handler,
      );
  },
});
