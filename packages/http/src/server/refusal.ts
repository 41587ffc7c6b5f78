import { DecormError } from 'decorm';
import { disclosureOf } from 'decorm/internal';
import type { Problem } from '../wire/problems';

export { isCallersFault } from 'decorm/internal';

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

/** What a caller may know of an error. The rest goes to `report`. */
export function problemOf(error: unknown, report: (error: unknown) => void): Problem {
  const { status, detail, code, ...details } = disclosureOf(error, report);
  const operation = error instanceof DecormError ? faultyOperations.get(error) : undefined;
  return { type: 'about:blank', title: TITLES[status] ?? 'Error', status, detail, code, operation, ...details };
}
