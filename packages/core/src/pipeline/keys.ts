import type { Row } from '../adapter/adapter';
import { valuesAt } from '../adapter/columns';
import type { Filter } from '../adapter/filter';
import { ModelDefinitionError, NotFoundError, QueryError, VersionConflictError } from '../errors/errors';
import { loadValue } from '../model/field-values';
import { isStrangerTo } from '../model/instance-state';
import { readGiven } from '../model/populate';
import type { FieldPlan, Plan } from '../plan/plan';
import { among } from '../query/filters';
import { storeOperand } from '../query/operand';
import type { JsonValue } from '../values/json';
import { isRecord, type Values } from '../values/kinds';
import { oncePer } from '../values/once';
import type { Call } from './call';
import { blame, type Item } from './items';

/** A key's values in stored form, in the order of the key's fields. */
export type StoredKey = readonly JsonValue[];

export interface Keyed {
  readonly key: StoredKey;
}

export interface KeyItem extends Item, Keyed {}

export function keyFieldsOf(plan: Plan): readonly FieldPlan[] {
  if (plan.keys.length > 0) return plan.keys;
  throw new ModelDefinitionError(`${plan.name} has no key, and this operation needs one. Put @id() on a field.`);
}

export const keyColumnsOf = oncePer((plan: Plan): readonly string[] => keyFieldsOf(plan).map((field) => field.column));

export function parseKey(plan: Plan, key: unknown): StoredKey {
  const fields = keyFieldsOf(plan);
  if (fields.length === 1) return [storeOperand(plan, fields[0] as FieldPlan, key, 'key')];
  if (isRecord(key)) return keyOfModel(plan, key);
  throw new QueryError(`The key of ${plan.name} is an object: { ${fields.map((field) => field.name).join(', ')} }.`);
}

export function keyOfModel(plan: Plan, model: object): StoredKey {
  const fields = keyFieldsOf(plan);
  if (fields.length === 1) return parseKey(plan, readGiven(model, (fields[0] as FieldPlan).name));
  return fields.map((field) => storeOperand(plan, field, readGiven(model, field.name), 'key'));
}

export function isModelOf(plan: Plan, keyOrModel: unknown): keyOrModel is Values {
  return isRecord(keyOrModel) && plan.keys.every(({ name }) => name in keyOrModel);
}

export function keyIn(plan: Plan, keyOrModel: unknown): StoredKey {
  if (isRecord(keyOrModel) && isStrangerTo(plan, keyOrModel)) {
    throw new QueryError(
      `This call needs a ${plan.name} or its key here, and got another model. Check the order of the arguments.`,
    );
  }
  return isModelOf(plan, keyOrModel) ? keyOfModel(plan, keyOrModel) : parseKey(plan, keyOrModel);
}

export function keyOfRow(plan: Plan, row: Row): StoredKey {
  return valuesAt(row, keyColumnsOf(plan));
}

/** The key as users write it. */
export function loadKey(plan: Plan, key: StoredKey): unknown {
  if (plan.keys.length === 1) return loadValue(plan.keys[0] as FieldPlan, key[0] ?? null);
  return Object.fromEntries(plan.keys.map((field, i) => [field.name, loadValue(field, key[i] ?? null)]));
}

export function keyAsRow(plan: Plan, key: StoredKey): Row {
  return Object.fromEntries(plan.keys.map((field, i) => [field.column, key[i] ?? null]));
}

/** What equal keys have in common, fit to be the key of a Map. A key without a declared type may hold a bigint. */
export function identityOfKey(key: StoredKey): unknown {
  if (key.length === 1 && typeof key[0] !== 'object') return key[0];
  return JSON.stringify(key, (_name, value: unknown) => (typeof value === 'bigint' ? String(value) : value));
}

export function identityOfRow(plan: Plan, row: Row): unknown {
  const lone = plan.keys.length === 1 ? (row[(plan.keys[0] as FieldPlan).column] ?? null) : null;
  return typeof lone === 'object' ? identityOfKey(keyOfRow(plan, row)) : lone;
}

export function keyFilter(plan: Plan, keys: readonly StoredKey[]): Filter {
  return among(keyColumnsOf(plan), keys);
}

/** Puts rows in the order of their keys, with undefined where there is none. */
export function rowsByKey(plan: Plan, items: readonly Keyed[], rows: readonly Row[]): readonly (Row | undefined)[] {
  if (items.length === 1) return [rows[0]];
  const isInPlace = ({ key }: Keyed, position: number): boolean =>
    identityOfKey(key) === identityOfRow(plan, rows[position] as Row);
  if (items.length === rows.length && items.every(isInPlace)) return rows;
  const byIdentity = new Map<unknown, Row>();
  rows.forEach((row) => byIdentity.set(identityOfRow(plan, row), row));
  return items.map(({ key }) => byIdentity.get(identityOfKey(key)));
}

export function notFound(plan: Plan): NotFoundError {
  const names = plan.keys.map((field) => field.name).join(' and ');
  return new NotFoundError(
    `There is no ${plan.name} with this ${names}. Check the key; the row may have been deleted.`,
  );
}

export function requireAll(call: Call, items: readonly KeyItem[], rows: readonly (Row | undefined)[]): Row[] {
  return items.map((item, position) => {
    const row = rows[position];
    if (!row) throw blame(call.missing?.get(identityOfKey(item.key)) ?? notFound(call.plan), item);
    return row;
  });
}

export function parseKeys(call: Call, keys: readonly unknown[], items?: readonly Item[]): KeyItem[] {
  return keys.map((key, position) => {
    const index = call.indexOf(position);
    try {
      return { index, args: items?.[position]?.args, key: parseKey(call.plan, key) };
    } catch (error) {
      throw blame(error, { index });
    }
  });
}

export function versionConflict(plan: Plan): VersionConflictError {
  return new VersionConflictError(
    `This ${plan.name} has been changed since the ${plan.version?.name} that the write names. ` +
      'Read it again and reapply the change, or let modify() do that.',
  );
}
