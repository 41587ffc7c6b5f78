// What Decorm's own entry points share. It is no part of the public API, and changes without notice.
export { requireKeyColumns } from './adapter/backend-errors';
export {
  addToColumn,
  columnOf,
  columnsIn,
  findColumn,
  identityOf,
  limitsOf,
  qualifiedName,
  tupleIdentity,
  valuesAt,
} from './adapter/columns';
export { checkOptions } from './errors/options';
export { emptyTableOf, loadRowsOf, tableOfRepository } from './repository/backend-access';
export { compileRowOrder, compileRowTest, type RowTest } from './query/evaluate';
export { matching } from './query/filters';
export { Mutex } from './transactions/mutex';
export { inAmbientTransaction } from './transactions/transactional';
export { WriterLock } from './transactions/writer-lock';
export { VALUE_TYPES } from './values/column-types';
export { atScale, isDecimal, plainDecimal, shortestDecimal, wholeDigitCount } from './values/decimal';
export { deepEqual } from './values/deep';
export { canonicalJson } from './values/json';
export { isBytes, isDate, isList, isObject, isPlainObject, kindOf, setOwn } from './values/kinds';
