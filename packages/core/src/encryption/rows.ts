import type { Row } from '../adapter/adapter';
import { digestColumnOf } from '../plan/describe-column';
import type { Plan } from '../plan/plan';
import type { JsonValue } from '../values/json';
import type { Keyring } from './keyring';
import type { Binding } from './keyring';

/** The row as it is stored: its encrypted fields as text, beside their digests. */
export async function encryptRow(keyring: Keyring, plan: Plan, row: Row): Promise<Row> {
  const stored = { ...row, ...digestsOf(keyring, plan, row, 0) };
  for (const field of plan.encrypted) {
    const value = row[field.column] ?? null;
    if (value !== null) stored[field.column] = await keyring.encrypt(plan, field, value);
  }
  return stored;
}

/** The digests of the values that a row has, under each field's binding of this number. */
export function digestsOf(keyring: Keyring, plan: Plan, row: Row, number: number): Record<string, JsonValue> {
  const digests: Record<string, JsonValue> = {};
  for (const field of plan.encrypted) {
    const [column, value] = [digestColumnOf(field), row[field.column]];
    if (column === undefined || value === undefined) continue;
    const bindings = keyring.bindingsOf(plan, field);
    digests[column] =
      value === null ? null : keyring.digest(bindings[number % bindings.length] as Binding, field, value);
  }
  return digests;
}

export async function decryptRows(keyring: Keyring, plan: Plan, rows: readonly Row[]): Promise<Row[]> {
  const opened: Row[] = [];
  for (const row of rows) {
    const values = { ...row };
    for (const field of plan.encrypted) {
      const text = row[field.column] ?? null;
      if (text !== null) values[field.column] = await keyring.decrypt(plan, field, text);
    }
    opened.push(values);
  }
  return opened;
}
