import type { ColumnSchema } from '../adapter/table-schema';
import { storeValue, valueProblem } from '../model/field-values';
import type { JsonValue } from '../values/json';
import { isAbsent } from '../values/kinds';
import type { FieldPlan, Plan } from './plan';
import { fieldError } from './resolve-field';

export function typeOf(plan: Plan, field: FieldPlan): ColumnSchema['type'] {
  if (field.type) return field.type;
  throw fieldError(
    plan,
    field,
    "has no known type. State it, as in @column('string'): TypeScript records none for a union such as `string | null` " +
      'or for an array, and none at all without emitDecoratorMetadata.',
  );
}

export function describeColumn(plan: Plan, field: FieldPlan): ColumnSchema {
  const { collation, dbType, dbDefault, dbGenerated, renamedFrom, codec } = field.options;
  return {
    name: field.column,
    field: field.name,
    type: typeOf(plan, field),
    array: field.array,
    nullable: field.nullable,
    increment: field.increment,
    // A sealed field's length limits what the user types, not what is stored.
    length: field.seal ? undefined : field.limits.length,
    precision: field.limits.precision,
    scale: field.limits.scale,
    values: codec ? undefined : field.allowedValues,
    collation,
    dbType,
    dbDefault,
    dbGenerated,
    renamedFrom,
    isTenant: field.holdsTenant,
    backfill: field.nullable ? undefined : backfillOf(field),
  };
}

/** Undefined unless the field is encrypted and searchable. */
export function digestColumnOf({ column, encryption }: FieldPlan): string | undefined {
  return encryption?.searchable ? `${column}_digest` : undefined;
}

/** What the table has for a field. An encrypted one is text, whatever its type. */
export function storedColumnsOf(plan: Plan, field: FieldPlan): ColumnSchema[] {
  if (!field.encryption) return [describeColumn(plan, field)];
  const { renamedFrom } = field.options;
  const text = { field: field.name, type: 'string', array: false, increment: false } as const;
  const digest = digestColumnOf(field);
  return [
    { ...text, name: field.column, nullable: field.nullable, renamedFrom, isEncrypted: true },
    ...(digest === undefined
      ? []
      : [{ ...text, name: digest, nullable: true, renamedFrom: renamedFrom && `${renamedFrom}_digest` }]),
  ];
}

function backfillOf(field: FieldPlan): JsonValue | undefined {
  const value = field.options.default;
  const isFixed = !isAbsent(value) && typeof value !== 'function' && !field.seal && !field.embedding;
  return isFixed && valueProblem(field, value) === undefined ? storeValue(field, value) : field.backfill;
}
