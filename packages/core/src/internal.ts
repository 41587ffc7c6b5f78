// What Decorm's own entry points share. It is no part of the public API, and changes without notice.
export { atomically } from './adapter/atomically';
export { requireKeyColumns } from './adapter/backend-errors';
export {
  addToColumn,
  columnAt,
  columnOf,
  columnsIn,
  earlierNameOf,
  findColumn,
  identitiesIn,
  identityOf,
  isOwnColumn,
  limitsOf,
  qualifiedName,
  tupleIdentity,
  valuesAt,
} from './adapter/columns';
export type { RowLock, Slice } from './adapter/adapter';
export { type Snapshots, snapshotsOf, type SnapshotStore } from './adapter/snapshots';
export type { Test } from './adapter/filter';
export { trails } from './adapter/trail';
export {
  type Answerer,
  type Exchange,
  Intercepted,
  isWrite,
  perform,
  type ReadExchange,
  type WriteExchange,
} from './adapter/intercepted';
export type { Server } from './adapter/trace';
export { walkRequest } from './adapter/walk';
export { ChangeSet, identitiesOf, keysPinnedBy } from './changes/change-set';
export { type ChangeFeed, type ChangeHub, hubOf } from './changes/hub';
export { DATABASE_OPTIONS } from './database/database';
export { isInTransaction, isUnruled, plansOfDatabase, tablesOfDatabase } from './database/inspect';
export { inSandbox } from './database/sandbox';
export { withCause } from './errors/cause';
export { checkOptions } from './errors/options';
export { aboutItem } from './errors/batch-item';
export { fileError } from './errors/file-error';
export { quoteName, suggest } from './errors/suggest';
export { mapEmbedded } from './model/embedding';
export { storeValue, valueProblem } from './model/field-values';
export { hostOf } from './pipeline/host';
export { isMemberOfEveryModel } from './plan/check-plan';
export { declaredPlanOf, embeddedPlanOf, planOf } from './plan/compile-plan';
export { capitalized, constraintName, identifierProblem, snakeCase } from './plan/naming';
export {
  type FieldPlan,
  fillsItself,
  isConcealed,
  isConstraint,
  isManaged,
  type Plan,
  tableIdentity,
} from './plan/plan';
export { type Reference, usableRoutesOf } from './relations/routes';
export { platform } from './platform/current';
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
export { allOf, among, EVERY_ROW, matching } from './query/filters';
export { likeTokens } from './query/like';
export { regexpSetOf } from './query/regexp';
export { Mutex } from './transactions/mutex';
export { databaseClosed, mayHaveCommitted } from './transactions/refusals';
export { reportFailure } from './transactions/resource';
export { sendRaw } from './transactions/send';
export { isDuration, onAbort, pause, untilAborted, withAny } from './transactions/signals';
export { WriterLock } from './transactions/writer-lock';
export { isNumeric, VALUE_TYPES } from './values/column-types';
export { atScale, divideDecimal, isDecimal, plainDecimal, shortestDecimal } from './values/decimal';
export { DEEPEST_NESTING, deepEqual, deepFreeze } from './values/deep';
export { sha256Hex } from './values/digest';
export { canonicalJson } from './values/json';
export { isBytes, isDate, isList, isObject, isPlainObject, kindOf, setOwn } from './values/kinds';
export { blankMaker, compileCopier } from './values/copier';
export { after, answered, type Eventual, promised } from './values/eventual';
export { oncePer } from './values/once';
export { stateOf } from './model/instance-state';

// For the HTTP server and its clients.
export type { FarSide } from './adapter/far-side';
export { CHANGES, CHANGES_HEAD, ownTable, RECEIPTS } from './changes/log-tables';
export { currentFrame, EMPTY_FRAME, FRESH, inFrame } from './context/frame';
export { linkOf } from './database/inspect';
export type { DatabaseLink } from './database/link';
export { FieldErrors } from './errors/field-errors';
export type { Interests } from './live/interests';
export { callingSubscriber, guardReportingTo, iteratorOf, type Subscriber } from './live/subscribers';
export type { Loose } from './metadata/loose';
export { AlreadySealed } from './model/already-hashed';
export { columnValueProblem, loadValue, setLoaded } from './model/field-values';
export { equalsStored, hydrate, keepSelected, rebase } from './model/hydrate';
export { constructBare } from './model/instance-state';
export { isDeclared, readGiven } from './model/populate';
export { jsonValueOf } from './model/to-json';
export { handlersOf } from './operations/operations';
export { Call } from './pipeline/call';
export { listOf } from './pipeline/items';
export { openDrafts } from './pipeline/create';
export { blankModel, deriveOrExplain } from './pipeline/draft';
export { editOfOwnRow, versionNamedBy } from './pipeline/edit';
export { Host } from './pipeline/host';
export { type ParsedInput, parseInputs } from './pipeline/input';
export {
  isModelOf,
  keyIn,
  keyOfModel,
  keyOfRow,
  loadKey,
  notFound,
  parseKey,
  type StoredKey,
  versionConflict,
} from './pipeline/keys';
export { stampNew } from './pipeline/stamps';
export { withoutRelations } from './pipeline/update';
export { tableOf } from './plan/compile-table';
export { heldFieldsOf, type RelationPlan } from './plan/plan';
export { Aggregate } from './query/agg';
export { anywhere } from './query/anywhere';
export { compileAggregate, outputsOf } from './query/compile-aggregate';
export { compileRowChoice, compileShape, countOf, KEY_OPTIONS, SHAPE_OPTIONS } from './query/compile-query';
export { comparison, hasJoin, NO_ROW } from './query/filters';
export { Increment, Operator } from './query/op';
export { resolvePath } from './query/path';
export { compileRestrictingFilter } from './query/restricting-filter';
export { nameOf, relationNamed } from './query/field-lookup';
export { DEFAULT_PAGE_SIZE } from './reads/paging';
export { QUERY_OPTIONS } from './reads/query-options';
export { namesAnOption } from './reads/written-shape';
export { loadInto } from './relations/load-rows';
export { callOf, optional } from './repository/calls';
export { dependentsOf } from './relations/dependents';
export { reportingTo } from './transactions/resource';
export type { Guard, QueryLimits } from './untrusted/guard';
export { OPERATORS } from './untrusted/parse-filter';
export { guardOf, parseGuarded } from './untrusted/parse-query';
export { parseValue } from './untrusted/parse-value';
export { leftToServer } from './validation/left-to-server';
export { validateSync } from './validation/validate';
export { isAscending } from './values/ordered-keys';
export { hasExactly, isAbsent, isRecord, isRegExp, mapValues, type Values } from './values/kinds';
export { Listeners, requireFunction } from './values/listeners';
export { timeOrderedUuid } from './values/uuid';

// For data sources and the stores of attachments.
export { joinBytes } from './attachments/attachment';
export { finishDrafts } from './pipeline/create';
export { KEY_VALUES_TABLE } from './services/key-value-store';
export { deepCopy } from './values/deep';
export { textProblem } from './values/text';

// For NestJS.
export { type Disclosure, disclosureOf, isCallersFault } from './errors/disclosure';
export { registeredName } from './metadata/registry';
export { targetNamedBy } from './model/populate';
export { clean, readUndeclared, readValue } from './pipeline/input';
export { validate } from './validation/validate';
