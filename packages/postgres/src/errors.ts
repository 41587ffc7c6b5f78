import {
  BackendErrors,
  ConflictError,
  ConnectionError,
  DecormError,
  ForbiddenError,
  ForeignKeyError,
  MigrationError,
  QueryError,
  type TableSchema,
  TimeoutError,
  TransactionError,
  UniqueViolationError,
  ValidationError,
} from 'decorm';
import { findColumn } from 'decorm/internal';
import type { Subject } from 'decorm/internal/sql';

/** The fields of an error that the server sent. `message` and `detail` may quote values. */
interface ServerError {
  readonly severity: string;
  readonly code: string;
  readonly message: string;
  readonly detail?: string;
  readonly table?: string;
  readonly column?: string;
  readonly constraint?: string;
}

/** SQLSTATE classes whose messages name only objects of the schema, or are the user's own words. */
const QUOTABLE = /^(08|0A|23|25|28|2B|3D|3F|40|42|53|54|55|57|P0)/;
const CONNECTION_FAULTS = /^(08|28|3D|53|57P)/;

export function isServerError(error: unknown): error is ServerError {
  const { severity, code } = (error ?? {}) as Partial<ServerError>;
  return typeof severity === 'string' && typeof code === 'string';
}

export function isCancellation(error: unknown): boolean {
  return isServerError(error) && error.code === '57014';
}

/** Whether the server found fault with the statement itself, rather than gave up waiting or was told to. */
export function isRefusal(error: unknown): boolean {
  return isServerError(error) && !/^(25|40|55|57)/.test(error.code) && !endsConnection(error);
}

/** Whether one row of a batch may have caused it. */
export function mayBeOfOneRow(error: unknown): error is DecormError {
  const isRaised = error instanceof QueryError && (error.cause as Partial<ServerError> | undefined)?.code === 'P0001';
  return isRaised || error instanceof ConflictError || error instanceof ValidationError;
}

/** Whether the connection on which this came is of no further use. */
export function endsConnection(error: unknown): boolean {
  return (
    !isServerError(error) ||
    CONNECTION_FAULTS.test(error.code) ||
    error.severity === 'FATAL' ||
    error.severity === 'PANIC'
  );
}

/** Gives Decorm's error for pg's, which is never kept as the cause, since it holds values or the connection's settings. */
export function translate(error: unknown, subject?: Subject): DecormError {
  if (error instanceof DecormError) return error;
  if (!isServerError(error)) return unreachable(error);
  const aboutModel = subject && explain(error, subject);
  if (aboutModel) return aboutModel;

  const { code, table, column, constraint } = error;
  const message = QUOTABLE.test(code)
    ? error.message
    : code.startsWith('22')
      ? 'a value does not fit its type'
      : 'see its log';
  const text = `PostgreSQL refused ${subject ? `a statement about ${subject.table.model}` : 'the statement'} (${code}): ${message}.`;
  const details = { cause: Object.assign(new Error(message), { code, table, column, constraint }) };
  if (CONNECTION_FAULTS.test(code)) {
    return new ConnectionError(
      `PostgreSQL refused or ended the connection (${code}): ${message}. Check the server and the URL.`,
      details,
    );
  }
  if (code === '23505' || code === '23P01') return new UniqueViolationError(text, details);
  if (code === '23503' || code === '23001') return new ForeignKeyError(text, details);
  if (code.startsWith('23') || (code.startsWith('22') && subject?.set)) return new ValidationError(text, details);
  if (code === '42P01' || code === '42703' || code === '3F000') return new MigrationError(text, details);
  if (code === '42501') return new ForbiddenError(text, details);
  if (code === '57014' || code === '55P03') return new TimeoutError(text, details);
  if (code === '40001' || code === '40P01') {
    return new TransactionError(`${text} Run the transaction again, or give it \`retries\`.`, {
      ...details,
      retryable: true,
    });
  }
  return /^(25|40)/.test(code) ? new TransactionError(text, details) : new QueryError(text, details);
}

function unreachable(error: unknown): ConnectionError {
  // Where a name has several addresses, Node reports an AggregateError without a message.
  const { errors, code } = (error ?? {}) as { errors?: Error[]; code?: string };
  const reason = code === 'ERR_INVALID_URL' ? 'the URL is malformed' : ((errors?.[0] ?? error) as Error).message;
  return new ConnectionError(
    `Cannot reach PostgreSQL: ${reason}. Check that the server is running and that the URL is right.`,
    {
      cause: Object.assign(new Error(reason), { code }),
    },
  );
}

function explain(error: ServerError, subject: Subject): DecormError | undefined {
  const { table, add = {}, referrers } = subject;
  const { code, constraint = '', message } = error;
  const isOurs = error.table === table.name;
  const columnsOf = (known: readonly { name: string; columns: readonly string[] }[]): readonly string[] | undefined =>
    known.find(({ name }) => name === constraint)?.columns ?? columnsInDetail(error, table);

  if (code === '23503' && referrers) {
    const referrer = referrers.find(({ name }) => name === error.table);
    const keys = referrer?.foreignKeys.filter(({ target }) => target.name === table.name) ?? [];
    const key = keys.find(({ name }) => name === constraint) ?? keys[0];
    return referrer && key && BackendErrors.stillReferenced(table, referrer, key.columns);
  }
  if (isOurs && (code === '23505' || code === '23503')) {
    const isUnique = code === '23505';
    const columns = columnsOf(
      isUnique ? [...table.indexes, { name: `${table.name}_pkey`, columns: table.key }] : table.foreignKeys,
    );
    return columns && (isUnique ? BackendErrors.unique(table, columns) : BackendErrors.missingParent(table, columns));
  }
  if (isOurs && code === '23514') return BackendErrors.check(table, constraint);
  if (isOurs && code === '23502' && error.column !== undefined) return BackendErrors.notNull(table, error.column);
  if (code === '22003' && Object.keys(add).length > 0) return BackendErrors.outOfRange(table, Object.keys(add));
  if (code === '2200H') return BackendErrors.outOfRange(table, table.key);
  if (code === '42P01' && message.includes(`${table.name}"`)) return BackendErrors.missingTable(table);
  const missing = code === '42703' ? table.columns.find(({ name }) => message.includes(`column "${name}"`)) : undefined;
  return missing && BackendErrors.missingColumn(table, missing.name);
}

/** For a constraint that Decorm did not name. The detail reads `Key (a, b)=(1, 2) …`. */
function columnsInDetail({ detail = '' }: ServerError, table: TableSchema): string[] | undefined {
  const names = /^[^(]*\((.*?)\)=\(/s.exec(detail)?.[1]?.split(', ');
  const columns = names?.map((name) => name.replace(/^"(.*)"$/, '$1').replaceAll('""', '"'));
  return columns?.every((name) => findColumn(table, name)) ? columns : undefined;
}
