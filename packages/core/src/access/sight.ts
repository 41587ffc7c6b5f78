import type { Filter } from '../adapter/filter';
import type { TableSchema } from '../adapter/table-schema';
import { keyringOf } from '../encryption/keyring';
import type { Operation } from '../metadata/draft';
import { storeValue } from '../model/field-values';
import type { Host } from '../pipeline/host';
import type { FieldPlan, Plan } from '../plan/plan';
import { allOf, comparison, EVERY_ROW, isNull, NO_ROW, not } from '../query/filters';
import type { Deleted } from '../query/types';
import type { Joined } from '../query/vantage';
import type { Caller } from './caller';
import { withFellowRows } from './fellow-rows';
import { checkRules, inCircle } from './owner-path';
import { ALLOWED, compileRule, DENIED, forbidden, type Ruling } from './ruling';

/** Which of a table's rows a call's requests reach. */
export interface Reach {
  /** Past `'readable'` is for Decorm's own work, such as a cascade, which must not miss a row. */
  readonly sees: 'readable' | 'tenant' | 'all';
  readonly deleted?: Deleted;
  /** These rows were only kept for the restore of a row that is now purged. */
  readonly areLeftOver?: boolean;
}

export const READABLE: Reach = { sees: 'readable' };
export const EVERY_STORED_ROW: Reach = { sees: 'all', deleted: 'include' };

/** What one call has worked out about its caller's rules. */
export class Clearance {
  /** Who keeps the tables that the rules join. */
  readonly hosts = new Map<TableSchema, Host>();
  readonly #rulings = new Map<Host, Map<object, Ruling>>();

  constructor(readonly caller: Caller) {}

  /** The rule of the class or of one field. `trail` holds the models whose read rules led here. */
  ruling(host: Host, operation: Operation, field?: FieldPlan, trail: readonly Plan[] = []): Ruling {
    const { plan } = host;
    const rules = field ? field.access : plan.access;
    if (!rules || this.caller.isUnruled) return ALLOWED;
    const rule = rules[operation];
    if (!rule) return field ? ALLOWED : DENIED;

    const isOfRows = operation === 'read' && !field;
    if (isOfRows && trail.includes(plan)) throw inCircle(trail, plan);
    const known = this.#rulings.get(host) ?? new Map<object, Ruling>();
    this.#rulings.set(host, known);
    const identity = isOfRows ? plan : rule;
    let ruling = known.get(identity);
    if (ruling) return ruling;
    checkRules(plan);
    const onward = isOfRows ? [...trail, plan] : [];
    ruling = compileRule(rule, plan, this.caller, (sees) => new Sight(host, { clearance: this }, { sees }, onward));
    known.set(identity, ruling);
    return ruling;
  }

  tenantFilter({ name, tenant: field }: Plan): Filter {
    const tenant = field && this.caller.tenantFor(name, field);
    return !field || tenant === undefined ? EVERY_ROW : comparison('eq', field.column, storeValue(field, tenant));
  }
}

/** A model as one caller sees it. Every query is compiled from here, so every join that it makes is restricted too. */
export class Sight implements Joined {
  readonly plan: Plan;

  constructor(
    readonly host: Host,
    /** It is asked only for a model that has rules or a tenant, so that the others cost nothing. */
    readonly viewer: { readonly clearance: Clearance },
    readonly reach: Reach,
    /** Present inside a rule. */
    readonly trail?: readonly Plan[],
  ) {
    this.plan = host.plan;
  }

  get table(): TableSchema {
    return this.host.table;
  }

  get scope(): Filter {
    const { plan, reach } = this;
    if (!plan.isScoped) return EVERY_ROW;
    const isLive = plan.deletedAt && reach.deleted !== 'include' ? isNull(plan.deletedAt.column) : EVERY_ROW;
    return allOf([
      plan.tenant && reach.sees !== 'all' ? this.viewer.clearance.tenantFilter(plan) : EVERY_ROW,
      reach.deleted === 'only' ? not(isLive) : isLive,
      // Within its own rule a model is not held to that rule again, which would never end.
      plan.access && reach.sees === 'readable' && this.trail?.at(-1) !== plan ? this.#readable() : EVERY_ROW,
    ]);
  }

  #readable(): Filter {
    const { certain, failure } = this.viewer.clearance.ruling(this.host, 'read', undefined, this.trail);
    if (certain === NO_ROW && failure) throw forbidden(`read ${this.plan.name}`, failure);
    return this.reach.deleted ? withFellowRows(this.viewer.clearance, this.plan, certain) : certain;
  }

  join(target: Plan): Sight {
    if (!this.trail) return this.#at(this.host.join(target));
    // The rule of a store that has no database is tested a step at a time, so it can lead anywhere.
    const host = this.host.storesItself('read') ? this.host.visit(target) : this.host.join(target);
    this.viewer.clearance.hosts.set(host.table, host);
    return this.#at(host);
  }

  visit(target: Plan): Sight {
    return this.#at(this.host.visit(target));
  }

  admit(field: FieldPlan): void {
    const { host, plan } = this;
    if (field.encryption) keyringOf(host);
    if (!field.access?.read || this.trail) return;
    const { certain, failure } = this.viewer.clearance.ruling(host, 'read', field);
    if (certain === EVERY_ROW) return;
    throw forbidden(
      `read ${plan.name}.${field.name} of every row, so no filter, sort, figure or include can use it`,
      failure,
    );
  }

  #at(host: Host): Sight {
    return new Sight(host, this.viewer, this.trail ? this.reach : READABLE, this.trail);
  }
}
