import { DecormError, ForbiddenError, TransactionError } from 'decorm';
import type { Problem } from '../wire/problems';

/** What is wrong with a request as such, before any model has seen it. */
export class Refusal extends DecormError {
  constructor(
    override readonly status: number,
    override readonly code: string,
    message: string,
    readonly headers: Readonly<Record<string, string>> = {},
  ) {
    super(message);
  }
}

export function tooLarge(message: string): Refusal {
  return new Refusal(413, 'TOO_LARGE', message);
}

const TITLES: Readonly<Record<number, string>> = {
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not Found',
  405: 'Method Not Allowed',
  409: 'Conflict',
  412: 'Precondition Failed',
  413: 'Content Too Large',
  415: 'Unsupported Media Type',
  422: 'Unprocessable Content',
  429: 'Too Many Requests',
  500: 'Internal Server Error',
  501: 'Not Implemented',
  503: 'Service Unavailable',
  504: 'Gateway Timeout',
};

/** The position of the operation that each error of a batch came from. */
export const faultyOperations = new WeakMap<object, number>();

/** Whether the caller's request is at fault, so that the error's message is meant for the caller. */
export function isCallersFault(error: unknown): error is DecormError {
  return error instanceof DecormError && ((error.status >= 400 && error.status < 500) || error.status === 501);
}

/** What a caller may know of an error. The rest goes to `report`. */
export function problemOf(error: unknown, report: (error: unknown) => void): Problem {
  const known = error instanceof DecormError ? error : new DecormError('');
  const status = known.status >= 400 && known.status < 600 ? known.status : 500;
  const { errors, fields } = known as Partial<Problem>;
  const detail = shownMessageOf(error);
  if (detail !== known.message) report(error);
  return {
    type: 'about:blank',
    title: TITLES[status] ?? 'Error',
    status,
    detail,
    code: known.code,
    operation: faultyOperations.get(known),
    ...(isCallersFault(error) && { errors, fields, index: known.index }),
    ...(error instanceof TransactionError && { retryable: error.retryable, outcomeUnknown: error.outcomeUnknown }),
  };
}

function shownMessageOf(error: unknown): string {
  if (!isCallersFault(error)) return "The server could not complete the request. The cause is in the server's log.";
  if (error instanceof ForbiddenError) return error.message.replace(/ The rule could not be applied\..*/s, '');
  // It may quote the database.
  const isWrapped = error.cause !== undefined && (error.code === 'QUERY' || error.code === 'UNSUPPORTED');
  return isWrapped ? "The database refused the request. The cause is in the server's log." : error.message;
}
