import type { Row } from '../adapter/adapter';
import { columnsIn } from '../adapter/columns';
import { ForbiddenError, TransactionError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import { storeValue, valueProblem } from '../model/field-values';
import { hydrate } from '../model/hydrate';
import type { Call } from '../pipeline/call';
import { blame, type Item } from '../pipeline/items';
import type { FieldPlan } from '../plan/plan';
import { EVERY_ROW, NO_ROW } from '../query/filters';
import type { JsonValue } from '../values/json';
import { isAbsent, isRecord, type Values } from '../values/kinds';
import type { WriteTest } from './allow';
import { ALLOWED, type Failure, forbidden, type Ruling } from './ruling';
import { testRows } from './test-rows';

/** A write of one row, as its rules see it. */
export interface Write {
  readonly index: number | undefined;
  /** The row as it is stored and as it would be; one of them for a create or delete. */
  readonly rows: readonly Row[];
  readonly model: Values;
  readonly oldModel?: Values;
  /** What the caller itself writes. Handlers and defaults need no leave to fill a field. */
  readonly fields: readonly FieldPlan[];
  /** What each `Allow.if` said, so that it is asked once. */
  readonly answers: Map<Ruling, Answer>;
}

interface Answer {
  readonly allowed: boolean;
  readonly message?: string;
  readonly failure?: Failure;
}

/** Whether a write has to be judged row by row, for this caller. */
export function needsJudging(call: Call, operation: Operation): boolean {
  const { plan } = call;
  if (plan.tenant && call.reach.sees === 'all') return true;
  if ((!plan.access && plan.ruled.length === 0) || call.clearance.caller.isUnruled) return false;
  return plan.ruled.length > 0 || call.clearance.ruling(call.host, operation).certain !== EVERY_ROW;
}

/** Refuses what the caller may do to no row at all, before any handler runs. */
export function requirePossible({ plan, host, clearance }: Call, operation: Operation): void {
  const { possible, failure } = clearance.ruling(host, operation);
  if (possible === NO_ROW) throw forbidden(`${operation} any ${plan.name}`, failure);
}

/** Refuses stored rows that the caller may not write, whatever the change. */
export async function requireWritable(
  call: Call,
  operation: Operation,
  items: readonly Item[],
  rows: readonly Row[],
): Promise<void> {
  const { plan, host, clearance } = call;
  if (rows.length === 0) return;
  if (call.reach.sees === 'all') await requireOwnTenant(call, rows);
  const { possible, failure } = clearance.ruling(host, operation);
  const refused = (await testRows(call, possible, rows)).indexOf(false);
  if (refused >= 0) throw blame(forbidden(`${operation} this ${plan.name}`, failure), items[refused] as Item);
}

/** For rows that a cascade found, which looks past the tenant so as to miss none. */
export async function requireOwnTenant(call: Call, rows: readonly Row[]): Promise<void> {
  const { plan } = call;
  if (
    !plan.tenant ||
    rows.length === 0 ||
    !(await testRows(call, call.clearance.tenantFilter(plan), rows)).includes(false)
  )
    return;
  throw new ForbiddenError(
    `This would change another tenant's ${plan.name}. Call it inside withoutAccessRules, with no tenant.`,
  );
}

/** The whole of the delete rule, which also rules a restore and a purge. */
export async function requireDeletable(call: Call, items: readonly Item[], rows: readonly Row[]): Promise<void> {
  if (!needsJudging(call, 'delete')) return;
  await requireWritable(call, 'delete', items, rows);
  const { certain, possible } = call.clearance.ruling(call.host, 'delete');
  if (certain === possible) return;
  const writes = rows.map((row, i): Write => {
    return { index: items[i]?.index, rows: [row], model: hydrate(call.plan, row), fields: [], answers: new Map() };
  });
  await requireAllowed(call, 'delete', writes);
}

/** Holds each write to the class's rule and to those of its fields, on each of its rows. */
export async function requireAllowed(call: Call, operation: Operation, writes: readonly Write[]): Promise<void> {
  const { plan, host, clearance } = call;
  for (const field of [undefined, ...plan.ruled]) {
    const concerned = field ? writes.filter(({ fields }) => fields.includes(field)) : writes;
    const ruling = concerned.length > 0 ? clearance.ruling(host, operation, field) : ALLOWED;
    for (const side of concerned[0]?.rows.keys() ?? []) {
      const passed = new Set(await passing(call, ruling, concerned, side));
      const refused = concerned.find((write) => !passed.has(write));
      if (!refused) continue;
      const answer = [...refused.answers].find(
        ([part, { allowed }]) => !allowed && partsOf(ruling).includes(part),
      )?.[1];
      const action = field ? `write ${plan.name}.${field.name}` : `${operation} this ${plan.name}`;
      throw blame(
        answer?.message ? new ForbiddenError(answer.message) : forbidden(action, answer?.failure ?? ruling.failure),
        refused,
      );
    }
  }
}

/** Whether a rule of this operation looks at a column that the database fills, and so has to see the stored row. */
export function judgesStoredRow(call: Call, operation: Operation): boolean {
  const { plan, host } = call;
  if (!needsJudging(call, operation) || host.storesItself(operation)) return false;
  const filled = plan.stored.filter(
    ({ options }) => options.dbGenerated !== undefined || (operation === 'create' && options.dbDefault !== undefined),
  );
  const columnsOfRule = (field: FieldPlan | undefined): string[] =>
    partsOf(call.clearance.ruling(host, operation, field)).flatMap(({ certain }) => columnsIn(certain));
  return filled.some(({ column }) => [undefined, ...plan.ruled].flatMap(columnsOfRule).includes(column));
}

function partsOf(ruling: Ruling): Ruling[] {
  return ruling.parts?.flatMap(partsOf) ?? [ruling];
}

async function passing(call: Call, ruling: Ruling, writes: readonly Write[], side: number): Promise<readonly Write[]> {
  const { certain, possible, test, parts = [], needsAll } = ruling;
  if (certain === possible) {
    const matches = await testRows(
      call,
      certain,
      writes.map(({ rows }) => rows[side] as Row),
    );
    return writes.filter((_write, position) => matches[position]);
  }
  if (test) {
    for (const write of writes)
      if (!write.answers.has(ruling)) write.answers.set(ruling, await answerOf(call, test, write));
    return writes.filter(({ answers }) => answers.get(ruling)?.allowed);
  }
  let open = writes;
  for (const part of parts) {
    const passed = new Set(await passing(call, part, open, side));
    open = open.filter((write) => passed.has(write) === needsAll);
  }
  const undecided = new Set(open);
  return writes.filter((write) => undecided.has(write) === needsAll);
}

async function answerOf(call: Call, test: WriteTest, { model, oldModel }: Write): Promise<Answer> {
  try {
    const verdict: unknown = await call.enter(() => test(call.context, model, oldModel));
    const { allowed, message }: Values = isRecord(verdict) ? verdict : { allowed: verdict };
    return { allowed: allowed === true, message: typeof message === 'string' ? message : undefined };
  } catch (cause) {
    // The transaction has to hear of these, to be run again or to say that it is lost.
    if (cause instanceof TransactionError) throw cause;
    return { allowed: false, failure: { reason: 'Its Allow.if threw.', cause } };
  }
}

/** What a draft would store in these fields. It has not been validated yet, and what is invalid counts as null. */
export function proposedValues(fields: readonly FieldPlan[], model: Values): Row {
  const storedForm = (field: FieldPlan, value: unknown): JsonValue => {
    try {
      return isAbsent(value) || valueProblem(field, value) !== undefined ? null : storeValue(field, value);
    } catch {
      return null;
    }
  };
  return Object.fromEntries(fields.map((field) => [field.column, storedForm(field, model[field.name])]));
}
