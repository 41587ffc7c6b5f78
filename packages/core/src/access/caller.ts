import type { Context } from '../context/context';
import { currentFrame, type Frame, inFrame } from '../context/frame';
import { ForbiddenError, QueryError } from '../errors/errors';
import { valueProblem } from '../model/field-values';
import type { FieldPlan } from '../plan/plan';
import { deepCopy } from '../values/deep';
import { isAbsent, isList, isRecord, type Values } from '../values/kinds';
import type { User } from './allow';

/** The part of a call that says who makes it. */
export interface CallerSource {
  readonly context: Context;
  readonly outer: Frame;
  readonly host: { readonly farSide: unknown };
  enter<T>(work: () => T): T;
}

/** Who makes a call. It is read from the context once, so that every step of the call is judged alike. */
export class Caller {
  /** A server will judge the call, and knows who makes it. */
  readonly isClient: boolean;
  readonly isUnruled: boolean;
  readonly #source: CallerSource;
  readonly #user: unknown;
  readonly #tenant: unknown;

  constructor(source: CallerSource) {
    this.#source = source;
    this.isClient = source.host.farSide !== undefined;
    this.isUnruled = source.outer.isUnruled === true || this.isClient;
    [this.#user, this.#tenant] = this.ask((context) => [context.get<unknown>('user'), context.get<unknown>('tenant')]);
  }

  /** A Context that was passed falls through to the ambient one only inside its call. */
  ask<T>(question: (context: Context) => T): T {
    return this.#source.enter(() => question(this.#source.context));
  }

  /** Context values that go on naming this caller, whatever happens to the objects that it was given as. */
  get asValues(): { user: unknown; tenant: unknown } {
    return { user: deepCopy(this.#user), tenant: this.#tenant };
  }

  /** Equal for two callers whom roles, owners and tenants treat alike. */
  get identity(): string {
    const { id, roles }: Values = isRecord(this.#user) ? this.#user : { id: this.#user };
    const spelt = (value: unknown): string => `${typeof value} ${String(value)}`;
    return JSON.stringify([
      this.isUnruled,
      spelt(id),
      spelt(this.#tenant),
      isList(roles) ? roles.map(spelt).sort() : [],
    ]);
  }

  /** Undefined for an anonymous caller. */
  get user(): User | undefined {
    const given = this.#user;
    if (isAbsent(given)) return undefined;
    const { id, roles }: Values = isRecord(given) ? given : { id: given };
    const isId = typeof id === 'bigint' || Number.isFinite(id) || (typeof id === 'string' && id !== '');
    const list = roles ?? [];
    if (isId && isList(list) && list.every((role) => typeof role === 'string'))
      return { id: id as string, roles: list };
    throw new ForbiddenError(
      "The context's user is malformed. Give { id, roles? } with roles as an array of strings, or just the id.",
    );
  }

  /** The user's id as a value of the field, or null for an anonymous caller. */
  idFor(model: string, field: FieldPlan): unknown {
    const id = this.user?.id;
    return id === undefined ? null : fitted(model, field, id, "user's id");
  }

  /** Undefined, for every tenant, only where rules are off and the context names none. */
  tenantFor(model: string, field: FieldPlan): unknown {
    if (!isAbsent(this.#tenant)) return fitted(model, field, this.#tenant, 'tenant');
    if (this.isUnruled) return undefined;
    throw new ForbiddenError(
      `Each ${model} belongs to a tenant, and the context has none. Call inside Context.run({ tenant }, …).`,
    );
  }
}

function fitted(model: string, field: FieldPlan, given: unknown, role: string): unknown {
  const value =
    field.type === 'bigint' && Number.isSafeInteger(given)
      ? BigInt(given as number)
      : field.type === 'uuid' && typeof given === 'string'
        ? given.toLowerCase()
        : given;
  const problem =
    value === '' || typeof value === 'object'
      ? 'must be a number or some text'
      : valueProblem(field, field.array ? [value] : value);
  if (problem === undefined) return value;
  throw new ForbiddenError(`The context's ${role} does not fit ${model}.${field.name}, which ${problem}.`);
}

/**
 * Runs `work`, and all that it awaits, past every `@access` rule. A tenant in the context still holds; without one, it
 * reaches every tenant's rows.
 *
 * @example
 * const user = await withoutAccessRules(() => users.findOne({ where: { email } }));
 */
export function withoutAccessRules<T>(work: () => T): T {
  if (typeof work !== 'function') throw new QueryError('withoutAccessRules takes a function that makes the calls.');
  return inFrame({ ...currentFrame(), isUnruled: true }, work);
}
