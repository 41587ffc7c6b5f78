import type { TableSchema } from '../adapter/table-schema';
import { EncryptionError } from '../errors/errors';
import { planOfTable } from '../plan/compile-table';
import { snakeCase } from '../plan/naming';
import { type FieldPlan, type Plan, tableIdentity } from '../plan/plan';

/** The table's model, if it has encrypted fields. */
export function encryptedPlanOf(table: TableSchema): Plan | undefined {
  const plan = planOfTable(table);
  return plan?.encrypted.length ? plan : undefined;
}

/** The label that a field's values get, and after it those that they may have from before its rename. */
export function labelsOf(plan: Plan, { column, encryption, options: { renamedFrom } }: FieldPlan): readonly string[] {
  if (encryption?.label !== undefined) return [encryption.label];
  const columns = renamedFrom === undefined ? [column] : [column, renamedFrom, snakeCase(renamedFrom)];
  return [...new Set(columns)].map((name) => `${tableIdentity(plan)}.${name}`);
}

export function noKeys({ name }: Plan): EncryptionError {
  return new EncryptionError(
    `${name} has encrypted fields, and its Database has no keys. Give it encryption: { keys: { k1: bytes }, current: 'k1' }.`,
  );
}
