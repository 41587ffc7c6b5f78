import { ModelDefinitionError } from '../errors/errors';
import { isObject } from '../values/kinds';
import { declare } from './declarations';
import type { Field, ModelDraft } from './draft';

/** Goes on a field, as a legacy or a standard decorator. */
export interface FieldDecorator {
  (target: object, key: string | symbol): void;
  (value: undefined, context: ClassFieldDecoratorContext): void;
}

/** Goes on a class, as a legacy or a standard decorator. */
export type ModelDecorator = (
  target: abstract new (...args: never[]) => object,
  context?: ClassDecoratorContext,
) => void;

/** Goes on a method, as a legacy or a standard decorator. */
export interface ModelMethodDecorator {
  (target: object, key: string | symbol, descriptor: PropertyDescriptor): void;
  (value: (...args: never[]) => unknown, context: ClassMethodDecoratorContext): void;
}

export type AnyDecorator = FieldDecorator & ModelDecorator & ModelMethodDecorator;

/** What a decorator does in each place where it may stand. */
export interface Effects {
  field?: (field: Field, model: ModelDraft) => void;
  /** For a property that is no field, such as a relation. */
  property?: (name: string, model: ModelDraft) => void;
  method?: (name: string, model: ModelDraft) => void;
  class?: (model: ModelDraft) => void;
}

interface Site {
  readonly owner: object;
  readonly kind: string;
  readonly member: string | symbol | undefined;
  readonly standard: boolean;
}

let decoratorsMade = 0;

export function createDecorator(name: string, effects: Effects): AnyDecorator {
  const serial = ++decoratorsMade;
  return (target: unknown, keyOrContext?: unknown, descriptor?: PropertyDescriptor): void => {
    const { owner, kind, member, standard } = isObject(keyOrContext)
      ? standardSite(name, keyOrContext as unknown as DecoratorContext)
      : legacySite(target as object, keyOrContext as string | symbol | undefined, descriptor);
    const apply = typeof member === 'symbol' ? undefined : effectAt(effects, kind, member ?? '');
    if (!apply) {
      const places = Object.keys(effects).map((place) => (place === 'class' ? 'a class' : `a public ${place}`));
      const found = member === undefined ? 'a class' : `the ${kind} "${String(member)}"`;
      throw new ModelDefinitionError(`@${name} as written here belongs on ${places.join(' or ')}, not on ${found}.`);
    }
    declare(owner, {
      member: member as string | undefined,
      appliedEarly: standard && kind === 'method',
      serial,
      apply,
    });
  };
}

export function fieldDecorator(name: string, effect: (field: Field, model: ModelDraft) => void): FieldDecorator {
  return createDecorator(name, { field: effect });
}

function effectAt(effects: Effects, kind: string, member: string): ((model: ModelDraft) => void) | undefined {
  const { field, property, method } = effects;
  if (kind === 'class') return effects.class;
  if (kind === 'method') return method && ((model) => method(member, model));
  if (kind !== 'field') return undefined;
  return field ? (model) => field(model.field(member), model) : property && ((model) => property(member, model));
}

function standardSite(name: string, context: DecoratorContext): Site {
  const owner = context.metadata as object | undefined;
  if (!owner) {
    throw new ModelDefinitionError(
      `@${name} got no decorator metadata from the compiler. Use TypeScript 5.2 or later, or turn on experimentalDecorators.`,
    );
  }
  if (context.kind === 'class') return { owner, kind: 'class', member: undefined, standard: true };
  const kind = context.static ? `static ${context.kind}` : context.private ? `private ${context.kind}` : context.kind;
  return { owner, kind, member: context.name, standard: true };
}

function legacySite(target: object, member: string | symbol | undefined, descriptor?: PropertyDescriptor): Site {
  if (typeof target === 'function') {
    return { owner: target, kind: member === undefined ? 'class' : 'static member', member, standard: false };
  }
  const isAccessor = descriptor?.get !== undefined || descriptor?.set !== undefined;
  const kind = typeof descriptor?.value === 'function' ? 'method' : isAccessor ? 'accessor' : 'field';
  return { owner: target.constructor, kind, member, standard: false };
}

/**
 * Makes one decorator of several, as though they were written in this order.
 *
 * @example
 * const slug = () => combine(required(), trim(), lowercase(), unique());
 */
export function combine(...decorators: FieldDecorator[]): FieldDecorator & ModelDecorator;
export function combine(...decorators: ModelDecorator[]): ModelDecorator;
export function combine(...decorators: ModelMethodDecorator[]): ModelMethodDecorator;
export function combine(...decorators: unknown[]): AnyDecorator {
  return (...site: unknown[]): void => {
    for (const decorator of decorators.toReversed()) (decorator as (...args: unknown[]) => unknown)(...site);
  };
}
