// What decorm/sync shares with the HTTP client. It is no part of the public API, and changes without notice.
export { transports } from './client/http';
export { spellValue } from './client/spell-input';
export { resultOf, type Transport } from './client/transport';
export { keyAsJson } from './wire/keys';
export { errorOfProblem, type Problem } from './wire/problems';
export { modelOfJson } from './wire/rows';
export {
  bucketsOf,
  MOST_BUCKETS,
  type PullResponse,
  type PushedTransaction,
  type PushedWrite,
  type PushResponse,
  SYNC_FORMAT,
  type TableRequest,
  type TableResponse,
} from './wire/sync-format';
export { hidesInside, isServerMade, isWritable } from './wire/writable';
