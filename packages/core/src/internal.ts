// What Decorm's own entry points share. It is no part of the public API, and changes without notice.
export { requireKeyColumns } from './adapter/backend-errors';
export {
  addToColumn,
  columnAt,
  columnOf,
  columnsIn,
  findColumn,
  identityOf,
  isOwnColumn,
  limitsOf,
  qualifiedName,
  tupleIdentity,
  valuesAt,
} from './adapter/columns';
export type { RowLock, Slice } from './adapter/adapter';
export type { Test } from './adapter/filter';
export { inSandbox } from './database/sandbox';
export { checkOptions } from './errors/options';
export { emptyTableOf, loadRowsOf, tableOfRepository } from './repository/backend-access';
export { type Accumulator, accumulatorOf } from './query/accumulate';
export {
  compileReader,
  compileRowTest,
  compileValueTest,
  type JoinLookup,
  type RowTest,
  sortRows,
} from './query/evaluate';
export { matching } from './query/filters';
export { likeTokens } from './query/like';
export { regexpSetOf } from './query/regexp';
export { Mutex } from './transactions/mutex';
export { databaseClosed } from './transactions/refusals';
export { sendRaw } from './transactions/send';
export { isDuration, onAbort, pause, untilAborted } from './transactions/signals';
export { WriterLock } from './transactions/writer-lock';
export { VALUE_TYPES } from './values/column-types';
export { atScale, isDecimal, plainDecimal, shortestDecimal, wholeDigitCount } from './values/decimal';
export { deepEqual } from './values/deep';
export { canonicalJson } from './values/json';
export { isBytes, isDate, isList, isObject, isPlainObject, kindOf, setOwn } from './values/kinds';
export { blankMaker, compileCopier } from './values/copier';
export { after, type Eventual, promised } from './values/eventual';
export { oncePer } from './values/once';
