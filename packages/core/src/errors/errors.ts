/** What is wrong with a model, by path and then by rule: `{ 'address.zip': { required: 'zip is required' } }`. */
export type ModelErrorDefinition = Record<string, Record<string, string>>;

/** What the errors of this library take besides their message. */
export interface ErrorDetails {
  cause?: unknown;
  index?: number;
}

/**
 * The parent of every error Decorm raises. Its message never holds a stored or bound value, so it is safe to log.
 *
 * @example
 * catch (error) {
 *   if (error instanceof DecormError) response.status(error.status).json({ code: error.code });
 * }
 */
export class DecormError extends Error {
  override name = 'DecormError';
  /** Names the kind of error, and does not change between releases. */
  readonly code: string = 'DECORM';
  /** The HTTP status that fits this error. */
  readonly status: number = 500;
  /** In a bulk call, the position of the item that failed, counting from 0. */
  declare index?: number;

  constructor(message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    if (details.index !== undefined) this.index = details.index;
  }
}

/** A value broke a rule or a type, or a key is not declared. `errors` says which. */
export class ValidationError extends DecormError {
  override name = 'ValidationError';
  override readonly code: string = 'VALIDATION';
  override readonly status: number = 422;
  readonly errors: ModelErrorDefinition;

  constructor(message: string, details: ErrorDetails & { errors?: ModelErrorDefinition } = {}) {
    super(message, details);
    this.errors = details.errors ?? {};
  }
}

/** No row has the key or matches the query. */
export class NotFoundError extends DecormError {
  override name = 'NotFoundError';
  override readonly code: string = 'NOT_FOUND';
  override readonly status: number = 404;
}

/** The write clashes with what is stored. */
export class ConflictError extends DecormError {
  override name = 'ConflictError';
  override readonly code: string = 'CONFLICT';
  override readonly status: number = 409;
}

/** Another row has the same key, or the same values in the unique `fields`. */
export class UniqueViolationError extends ConflictError {
  override name = 'UniqueViolationError';
  override readonly code: string = 'UNIQUE_VIOLATION';
  readonly fields: readonly string[];

  constructor(message: string, details: ErrorDetails & { fields?: readonly string[] } = {}) {
    super(message, details);
    this.fields = details.fields ?? [];
  }
}

/** The row has changed since the version that the write names. */
export class VersionConflictError extends ConflictError {
  override name = 'VersionConflictError';
  override readonly code: string = 'VERSION_CONFLICT';
}

/** The write refers to a row that does not exist, or would remove one that others refer to. */
export class ForeignKeyError extends ConflictError {
  override name = 'ForeignKeyError';
  override readonly code: string = 'FOREIGN_KEY';
  /** The foreign key's fields, on the model that holds it. */
  readonly fields: readonly string[];

  constructor(message: string, details: ErrorDetails & { fields?: readonly string[] } = {}) {
    super(message, details);
    this.fields = details.fields ?? [];
  }
}

/** The caller may not do this. */
export class ForbiddenError extends DecormError {
  override name = 'ForbiddenError';
  override readonly code: string = 'FORBIDDEN';
  override readonly status: number = 403;
}

/** A query, key or argument is malformed. */
export class QueryError extends DecormError {
  override name = 'QueryError';
  override readonly code: string = 'QUERY';
  override readonly status: number = 400;
}

/** A model or repository is declared wrongly, or does not fit the data in its table. */
export class ModelDefinitionError extends DecormError {
  override name = 'ModelDefinitionError';
  override readonly code: string = 'MODEL_DEFINITION';
}

/** A transaction cannot go on or could not commit. */
export class TransactionError extends DecormError {
  override name = 'TransactionError';
  override readonly code: string = 'TRANSACTION';
  /** It lost to another transaction, in a serialization failure or a deadlock, and may succeed if it runs again. */
  readonly retryable: boolean;
  /** The connection was lost at the commit, so the writes may or may not have been stored. */
  readonly outcomeUnknown: boolean;

  constructor(message: string, details: ErrorDetails & { retryable?: boolean; outcomeUnknown?: boolean } = {}) {
    super(message, details);
    this.retryable = details.retryable ?? false;
    this.outcomeUnknown = details.outcomeUnknown ?? false;
  }
}

/** The database's schema is behind the models, or could not be changed. */
export class MigrationError extends DecormError {
  override name = 'MigrationError';
  override readonly code: string = 'MIGRATION';
}

/** A key is missing or wrong, or an encrypted value is not what was stored. */
export class EncryptionError extends DecormError {
  override name = 'EncryptionError';
  override readonly code: string = 'ENCRYPTION';
}

/** The database cannot be reached or opened, or has been closed. */
export class ConnectionError extends DecormError {
  override name = 'ConnectionError';
  override readonly code: string = 'CONNECTION';
  override readonly status: number = 503;
}

/** A wait passed its limit. */
export class TimeoutError extends DecormError {
  override name = 'TimeoutError';
  override readonly code: string = 'TIMEOUT';
  override readonly status: number = 504;
}

/** This backend or installation cannot do what was asked. */
export class UnsupportedError extends DecormError {
  override name = 'UnsupportedError';
  override readonly code: string = 'UNSUPPORTED';
  override readonly status: number = 501;
}

/** A read with `cache: 'only'` found nothing there. */
export class CacheMissError extends DecormError {
  override name = 'CacheMissError';
  override readonly code: string = 'CACHE_MISS';
  override readonly status: number = 504;
}
