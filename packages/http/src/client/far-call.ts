import { type Context, QueryError, UnsupportedError } from 'decorm';
import {
  anywhere,
  Call,
  checkOptions,
  compileRowChoice,
  compileShape,
  type Host,
  type Interests,
  type Plan,
  type Values,
} from 'decorm/internal';
import type { Operation } from '../wire/operation';
import { modelOfJson } from '../wire/rows';
import { requireAnswerTo } from './answers';
import { spellQuery } from './spell-query';

export interface Circumstances {
  readonly plan: Plan;
  readonly context: Context;
  /** Equal for calls that have one user and tenant. */
  readonly caller: string;
  readonly signal: AbortSignal | undefined;
  readonly isWrite: boolean;
  /** Those of the live query that is loading. */
  readonly interests: Interests | undefined;
}

/** The way by which operations reach a server. */
export interface Channel {
  send(operation: Operation, circumstances: Circumstances): Promise<unknown>;
  /** The server does not know the model, so defaults and transforms have to be applied here. */
  readonly isForeign?: boolean;
}

/** One call of a repository, on its way to a server. */
export class FarCall {
  readonly plan: Plan;
  call: Call;
  /** The query or shape that the call was given. */
  options: Values = {};

  constructor(
    readonly channel: Channel,
    host: Host,
    readonly method: string,
    operation: Call['operation'],
    readonly args: readonly unknown[],
  ) {
    this.plan = host.plan;
    this.call = new Call(host, operation, /All$|ByIds$/.test(method), args);
    const lifecycle = method.startsWith('upsert') ? (['create', 'update'] as const) : [operation];
    const { bulk } = this.call;
    if (lifecycle.some((one) => host.hasHooks(one) || host.overridesStorage(one, bulk))) {
      throw new UnsupportedError(
        `The repository of ${host.plan.name} overrides ${operation}, its Prefix or its Suffix, and these run only on the ` +
          "server. Register it with the server's Database, and give a client's own work another name.",
      );
    }
  }

  /** Takes the call's options, and refuses a wrong query here as any backend would. */
  take(given: unknown, known: readonly string[]): Values {
    const { plan } = this;
    checkOptions(`${this.method} of ${plan.name}`, given, known, QueryError);
    this.options = (given ?? {}) as Values;
    this.call = this.call.under(this.options);
    if (this.method !== 'aggregate') compileRowChoice(anywhere(plan), this.options);
    compileShape(anywhere(plan), this.options);
    return this.options;
  }

  /** The options that were taken, as JSON. */
  get filter(): Values {
    return spellQuery(this.plan, this.options);
  }

  /** It passes the Database like any request, so closing waits for it, and a transaction around it is refused. */
  async send<T>(method: string, members: Omit<Operation, 'table' | 'method'>): Promise<T> {
    const { call, plan } = this;
    const isWrite = call.operation !== 'read';
    const operation = { table: call.table.name, method, ...members };
    const { interests } = call.outer.reading ?? {};
    const answer = await call.send(isWrite ? 'write' : 'read', (_adapter, { signal }) =>
      call.enter(() =>
        this.channel.send(operation, {
          plan,
          context: call.context,
          caller: call.clearance.caller.identity,
          signal,
          isWrite,
          interests,
        }),
      ),
    );
    if (!this.channel.isForeign) requireAnswerTo(method, plan, answer);
    return answer as T;
  }

  readonly model = (json: unknown): Values => modelOfJson(this.plan, json as Values, this.options);
}
