import {
  ConflictError,
  ForeignKeyError,
  MigrationError,
  ModelDefinitionError,
  UniqueViolationError,
  ValidationError,
} from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import { columnOf, columnsIn, earlierNameOf, findColumn, qualifiedName } from './columns';
import type { TableSchema } from './table-schema';

function fieldsOf(table: TableSchema, columns: readonly string[]): string[] {
  return columns.map((name) => findColumn(table, name)?.field ?? name);
}

function invalid(table: TableSchema, fields: readonly string[], rule: string, message: string): ValidationError {
  const errors = new FieldErrors();
  for (const field of fields) errors.add(field, rule, `${field} ${message}`);
  return errors.toError(table.model);
}

/**
 * The errors that an adapter raises, worded once so that they read the same on every backend.
 *
 * @example
 * if (emails.has(row.email)) throw BackendErrors.unique(table, ['email']);
 */
export const BackendErrors = {
  /** Another row has the same values in these columns. */
  unique(table: TableSchema, columns: readonly string[]): UniqueViolationError {
    const fields = fieldsOf(
      table,
      columns.filter((name) => columns.length === 1 || !findColumn(table, name)?.isTenant),
    );
    return new UniqueViolationError(
      `Another ${table.model} has the same ${fields.join(' and ')}. Use a different value, or change that row instead.`,
      { fields },
    );
  },

  /** These columns name a row that does not exist. */
  missingParent(table: TableSchema, columns: readonly string[]): ForeignKeyError {
    const fields = fieldsOf(table, columns);
    const target = table.foreignKeys.find((key) => key.columns.join() === columns.join())?.target.model ?? 'row';
    return new ForeignKeyError(
      `${table.model}.${fields.join(' and ')} refers to no existing ${target}. Create that ${target} first, or use another key.`,
      { fields },
    );
  },

  /** A row cannot go while these columns of `referrer` hold its key. */
  stillReferenced(table: TableSchema, referrer: TableSchema, columns: readonly string[]): ForeignKeyError {
    const fields = fieldsOf(referrer, columns);
    return new ForeignKeyError(
      `This ${table.model} cannot be deleted while ${referrer.model}.${fields.join(' and ')} refers to it. ` +
        'Delete or reassign those rows first.',
      { fields },
    );
  },

  /** The row does not match the check of this name. */
  check(table: TableSchema, name: string): ValidationError {
    const check = table.checks.find((candidate) => candidate.name === name);
    const fields = check ? fieldsOf(table, columnsIn(check.filter)) : [];
    return invalid(table, fields.length > 0 ? fields : [table.model], 'check', `must pass the check "${name}"`);
  },

  /** The column allows no null. */
  notNull(table: TableSchema, column: string): ValidationError {
    return invalid(table, fieldsOf(table, [column]), 'required', 'is required');
  },

  /** A value, or the result of an increment, is more than one of these columns holds. */
  outOfRange(table: TableSchema, columns: readonly string[]): ValidationError {
    return invalid(table, fieldsOf(table, columns), 'type', 'must stay within what its column can hold');
  },

  /** The table has not been created. */
  missingTable(table: TableSchema): MigrationError {
    return new MigrationError(
      `The table "${qualifiedName(table)}" of ${table.model} does not exist. ` +
        'Create it with a migration or db.syncSchema(), or name an existing one in @model({ table }).',
    );
  },

  /** The table lacks this column. */
  missingColumn(table: TableSchema, column: string): MigrationError {
    return new MigrationError(
      `The table "${qualifiedName(table)}" has no column "${column}" for ${table.model}.${fieldsOf(table, [column]).join()}. ` +
        'Add it with a migration or db.syncSchema(), or name an existing one in @column({ name }).',
    );
  },

  /** The table could not be brought up to its model, for this reason or because of this error. */
  cannotSync(table: TableSchema, reason: unknown): MigrationError {
    const isAboutRows = reason instanceof ValidationError || reason instanceof ConflictError;
    const text = reason instanceof Error ? reason.message : String(reason);
    const advice = isAboutRows
      ? ' That is about rows already stored: mend them, or give a new required field a default.'
      : '';
    return new MigrationError(
      `syncSchema could not fit the table "${qualifiedName(table)}" to ${table.model}, and changed nothing. ${text}${advice}`,
      { cause: reason instanceof Error ? reason : undefined },
    );
  },

  /** A stored value cannot be given exactly as the column's declared type. */
  unreadable(table: TableSchema, column: string): ModelDefinitionError {
    const type = findColumn(table, column)?.type ?? 'declared';
    return new ModelDefinitionError(
      `The column "${column}" of "${qualifiedName(table)}" holds a value that ${table.model}.` +
        `${fieldsOf(table, [column]).join()} cannot give exactly as '${type}'. Declare a type that fits the stored data.`,
    );
  },
};

/** No backend can add a key column to a table that exists. */
export function requireKeyColumns(table: TableSchema, exists: (column: string) => boolean): void {
  const missing = table.key.find((name) => !exists(name) && earlierNameOf(columnOf(table, name), exists) === undefined);
  if (missing === undefined) return;
  throw BackendErrors.cannotSync(
    table,
    `It has no column "${missing}", and a key cannot be added. Name the column in @column({ name }).`,
  );
}
