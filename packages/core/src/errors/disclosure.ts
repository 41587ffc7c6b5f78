import { DecormError, ForbiddenError, type ModelErrorDefinition, TransactionError } from './errors';

/** What a remote caller may know of an error. */
export interface Disclosure {
  readonly status: number;
  readonly detail: string;
  readonly code: string;
  readonly errors?: ModelErrorDefinition;
  readonly fields?: readonly string[];
  /** The row at fault, among those of a bulk write. */
  readonly index?: number;
  readonly retryable?: boolean;
  readonly outcomeUnknown?: boolean;
}

/** Whether the caller's request is at fault, so that the error's message is meant for the caller. */
export function isCallersFault(error: unknown): error is DecormError {
  return error instanceof DecormError && ((error.status >= 400 && error.status < 500) || error.status === 501);
}

/** An error of which something is held back goes to `report`. */
export function disclosureOf(error: unknown, report: (error: unknown) => void): Disclosure {
  const known = error instanceof DecormError ? error : new DecormError('');
  const { errors, fields } = known as Partial<Disclosure>;
  const detail = shownMessageOf(error);
  if (detail !== known.message) report(error);
  return {
    status: known.status >= 400 && known.status < 600 ? known.status : 500,
    detail,
    code: known.code,
    ...(isCallersFault(error) && { errors, fields, index: known.index }),
    ...(error instanceof TransactionError && { retryable: error.retryable, outcomeUnknown: error.outcomeUnknown }),
  };
}

function shownMessageOf(error: unknown): string {
  if (!isCallersFault(error)) return "The server could not complete the request. The cause is in the server's log.";
  const ofRule =
    error instanceof ForbiddenError ? error.message.replace(/ The rule could not be applied\..*/s, '') : undefined;
  if (ofRule !== undefined && ofRule !== error.message) return ofRule;
  // It may quote the database.
  const isWrapped = error.cause !== undefined && ['QUERY', 'UNSUPPORTED', 'FORBIDDEN'].includes(error.code);
  return isWrapped ? "The database refused the request. The cause is in the server's log." : error.message;
}
