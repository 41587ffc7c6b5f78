import { type Database, ModelDefinitionError, QueryError, type Repository } from 'decorm';
import {
  checkOptions,
  type DatabaseLink,
  type FieldPlan,
  type Guard,
  guardOf,
  linkOf,
  type Plan,
  type QueryLimits,
  quoteName,
  type RelationPlan,
  reportFailure,
  suggest,
  tableOf,
  type Values,
} from 'decorm/internal';
import { METHOD_STEP } from '../wire/operation';
import { modelAsJson } from '../wire/rows';
import { Refusal, tooLarge } from './refusal';

/** The most that a request may ask for, besides the limits of `parseQuery`. */
export interface HandlerLimits extends QueryLimits {
  /** The bytes of a request's body. Defaults to 1 MiB. */
  readonly bodyBytes: number;
  /** How deeply its JSON may nest. Defaults to 64. */
  readonly jsonDepth: number;
  /** The rows and keys that one request may bring, nested ones too, and the operations of a batch. Defaults to 1,000. */
  readonly batchSize: number;
  /** The live queries that one client may have open. Defaults to 100. */
  readonly subscriptions: number;
  /** After this long a stream of live queries ends, so that its client has to show its credentials again. Defaults to 300. */
  readonly watchSeconds: number;
}

const OWN_LIMITS = { bodyBytes: 2 ** 20, jsonDepth: 64, batchSize: 1000, subscriptions: 100, watchSeconds: 300 };

export interface ServiceOptions {
  readonly limits?: Partial<HandlerLimits>;
  readonly regexp?: boolean;
  readonly deleted?: boolean;
}

/** What one handler serves, and within which limits. */
export class Service {
  readonly link: DatabaseLink;
  readonly limits: HandlerLimits;
  readonly byTable = new Map<string, Plan>();
  readonly guard: () => Guard;
  readonly shows: (plan: Plan, relation: RelationPlan) => boolean;

  constructor(
    readonly database: Database,
    plans: readonly Plan[],
    readonly options: ServiceOptions,
  ) {
    this.link = linkOf(database);
    const known = { ...guardOf({}).limits, ...OWN_LIMITS };
    checkOptions("createHandler's limits", options.limits, Object.keys(known), ModelDefinitionError);
    this.limits = { ...known, ...options.limits };
    const wrong = Object.entries(this.limits).find(([, limit]) => !Number.isSafeInteger(limit) || limit < 1);
    if (wrong) throw new ModelDefinitionError(`createHandler's limit ${wrong[0]} must be a whole number above 0.`);
    const limits = Object.fromEntries(Object.entries(this.limits).filter(([name]) => !(name in OWN_LIMITS)));
    const { regexp, deleted } = options;
    this.guard = () => guardOf({ limits, regexp, deleted }, (plan) => plans.includes(plan));
    const guard = this.guard();
    this.shows = (plan, relation) => guard.shows(plan, relation);
    for (const plan of new Set(plans)) this.#add(plan);
  }

  planOf(table: unknown): Plan {
    const plan = this.byTable.get(table as string);
    if (plan) return plan;
    const name = typeof table === 'string' ? table : '';
    throw new Refusal(404, 'NO_ROUTE', `No table ${quoteName(name)} is served. ${suggest(name, this.byTable.keys())}`);
  }

  repositoryOf(plan: Plan): Repository<Values> {
    return this.database.repository(plan.modelClass) as Repository<Values>;
  }

  json(plan: Plan, model: unknown): Values {
    return modelAsJson(plan, model as Values, this.shows);
  }

  /** The same for what a read has found, whose recursive includes may have gone past the limit. */
  found(plan: Plan, model: unknown): Values {
    return modelAsJson(plan, model as Values, this.shows, this.#requireWithinDepth);
  }

  readonly #requireWithinDepth = (depth: number): void => {
    if (depth <= this.limits.depth) return;
    throw new QueryError(
      `Related rows may nest at most ${this.limits.depth} levels deep. Give "recursive" a lower number.`,
    );
  };

  readonly report = (error: unknown): void => reportFailure(this.link.adapter.transactions, error);

  #add(plan: Plan): void {
    const { name } = tableOf(plan);
    const other =
      this.byTable.get(name)?.name ?? (name === METHOD_STEP || name === 'openapi.json' ? 'the handler' : '');
    if (other)
      throw new ModelDefinitionError(`${plan.name} and ${other} would both be at /${name}. Serve only one here.`);
    this.byTable.set(name, plan);
    this.repositoryOf(plan);
  }
}

/** One request's use of a service. */
export class Visit {
  /** The hidden fields that its current operation gives values for. */
  readonly guessed = new Set<FieldPlan>();
  #rowCount = 0;

  constructor(readonly service: Service) {}

  countRows(count: number): void {
    const { batchSize } = this.service.limits;
    if ((this.#rowCount += count) > batchSize)
      throw tooLarge(`A request may bring at most ${batchSize} rows and keys. Send them in several.`);
  }
}
