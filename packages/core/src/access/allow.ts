import type { Context } from '../context/context';
import { ModelDefinitionError } from '../errors/errors';
import type { Loose } from '../metadata/loose';
import { kindOf } from '../values/kinds';

/** Who is calling, as rules see the context's `user`. */
export interface User {
  readonly id: string | number | bigint;
  readonly roles: readonly string[];
}

/** What the function of `Allow.if` gives. Anything but `true` and `{ allowed: true }` denies. */
export type Verdict = boolean | { readonly allowed: boolean; readonly message?: string };

export type WriteTest = (context: Context, model: Loose, oldModel: Loose) => Verdict | PromiseLike<Verdict>;

export type RuleSpec =
  | { readonly kind: 'user'; readonly holds: (user: User | undefined) => boolean }
  | { readonly kind: 'owner'; readonly path: string }
  | { readonly kind: 'where'; readonly filterFor: (context: Context) => unknown }
  | { readonly kind: 'if'; readonly test: WriteTest }
  | { readonly kind: 'anyOf' | 'allOf'; readonly rules: readonly AccessRule[] };

/** A condition on who may do something to a row, made by `Allow`. */
export class AccessRule {
  /** Keeps other objects from passing for one. */
  declare protected readonly isRule: true;

  /** @internal */
  constructor(
    /** @internal */
    readonly spec: RuleSpec,
  ) {
    Object.freeze(this);
  }
}

export function leavesOf(rule: AccessRule): RuleSpec[] {
  const { spec } = rule;
  return 'rules' in spec ? spec.rules.flatMap(leavesOf) : [spec];
}

function checked<T>(name: string, given: T, kind: 'string' | 'function'): T {
  if (typeof given === kind && given !== '') return given;
  throw new ModelDefinitionError(
    `Allow.${name} takes a ${kind}, not ${given === '' ? 'an empty one' : kindOf(given)}.`,
  );
}

function combined(kind: 'anyOf' | 'allOf', rules: readonly AccessRule[]): AccessRule {
  if (rules.length > 0 && rules.every((rule) => rule instanceof AccessRule)) return new AccessRule({ kind, rules });
  throw new ModelDefinitionError(`Allow.${kind} takes one or more rules that Allow made.`);
}

/**
 * The rules that `@access` takes. They go by the context's `user`: `{ id, roles? }`, or just the id.
 *
 * @example
 * Allow.anyOf(Allow.role('admin'), Allow.owner('team.managerId'))
 */
export const Allow = Object.freeze({
  /** Anyone, anonymous callers too. */
  all: new AccessRule({ kind: 'user', holds: () => true }),
  none: new AccessRule({ kind: 'user', holds: () => false }),
  /** Any user. */
  authenticated: new AccessRule({ kind: 'user', holds: (user) => user !== undefined }),
  /** A user who has this among their `roles`. */
  role(name: string): AccessRule {
    checked('role', name, 'string');
    return new AccessRule({ kind: 'user', holds: (user) => user?.roles.includes(name) === true });
  },
  /** The user whose id is at this field or dotted path. Through a relation to many, or in an array, any one will do. */
  owner: (path: string): AccessRule => new AccessRule({ kind: 'owner', path: checked('owner', path, 'string') }),
  /** The rows that match the filter. One that is undefined, has an undefined value or throws matches none. */
  where: (filterFor: (context: Context) => object | undefined): AccessRule =>
    new AccessRule({ kind: 'where', filterFor: checked('where', filterFor, 'function') }),
  /** For writes only: your own test, which may be async. `oldModel` is the stored row of an update. */
  if: (test: WriteTest): AccessRule => new AccessRule({ kind: 'if', test: checked('if', test, 'function') }),
  anyOf: (...rules: AccessRule[]): AccessRule => combined('anyOf', rules),
  allOf: (...rules: AccessRule[]): AccessRule => combined('allOf', rules),
});
