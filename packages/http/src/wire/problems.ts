import {
  ConflictError,
  ConnectionError,
  DecormError,
  EncryptionError,
  ForbiddenError,
  ForeignKeyError,
  MigrationError,
  ModelDefinitionError,
  NotFoundError,
  QueryError,
  TimeoutError,
  TransactionError,
  UniqueViolationError,
  UnsupportedError,
  ValidationError,
  VersionConflictError,
} from 'decorm';
import type { Disclosure } from 'decorm/internal';

/** An error as RFC 9457 has it, with Decorm's own members. */
export interface Problem extends Disclosure {
  readonly type: string;
  readonly title: string;
  /** The operation at fault, among those of a batch. */
  readonly operation?: number;
}

type ErrorClass = new (message: string, details: Partial<Problem>) => DecormError;

const BY_CODE = new Map<string, ErrorClass>([
  ['VALIDATION', ValidationError],
  ['NOT_FOUND', NotFoundError],
  ['CONFLICT', ConflictError],
  ['UNIQUE_VIOLATION', UniqueViolationError],
  ['VERSION_CONFLICT', VersionConflictError],
  ['FOREIGN_KEY', ForeignKeyError],
  ['MODEL_DEFINITION', ModelDefinitionError],
  ['NO_ROUTE', ModelDefinitionError],
  ['TRANSACTION', TransactionError],
  ['MIGRATION', MigrationError],
  ['ENCRYPTION', EncryptionError],
]);

const BY_STATUS = new Map<number, ErrorClass>([
  [401, ForbiddenError],
  [403, ForbiddenError],
  [408, TimeoutError],
  [409, ConflictError],
  [412, VersionConflictError],
  [422, ValidationError],
  [501, UnsupportedError],
  [502, ConnectionError],
  [503, ConnectionError],
  [504, TimeoutError],
]);

/** The error that the server threw. One of the app's own classes arrives as Decorm's nearest, with its code and status. */
export function errorOfProblem(problem: Partial<Problem> & Pick<Problem, 'status' | 'detail'>): DecormError {
  const { status, detail, code, errors, fields, index, retryable, outcomeUnknown } = problem;
  const Failure = BY_CODE.get(code ?? '') ?? BY_STATUS.get(status) ?? (status < 500 ? QueryError : DecormError);
  const error = new Failure(detail, { errors, fields, index, retryable, outcomeUnknown });
  return code === undefined || code === error.code ? error : Object.assign(error, { code, status });
}
