export { type AccessRule, Allow } from './access/allow';
export { withoutAccessRules } from './access/caller';
export type {
  Adapter,
  AggregateRequest,
  Assignments,
  BeginOptions,
  CacheMode,
  Computation,
  Cursor,
  DeleteWhereRequest,
  ExplainRequest,
  Explanation,
  FilterRequest,
  InsertRequest,
  RepositoryKind,
  RequestScope,
  Row,
  SchemaSupport,
  SelectRequest,
  TransactionSupport,
  UpdateRequest,
  UpdateWhereRequest,
  WriteResult,
} from './adapter/adapter';
export { BackendErrors } from './adapter/backend-errors';
export type { Filter, Join, Ordering, Source } from './adapter/filter';
export type { CheckSchema, ColumnSchema, ForeignKeySchema, IndexSchema, TableSchema } from './adapter/table-schema';
export { Context } from './context/context';
export { Attachment, type AttachmentInput, type AttachmentStore } from './attachments/attachment';
export { Database, type DatabaseOptions } from './database/database';
export { access } from './decorators/access';
export { attachment } from './decorators/attachment';
export { createdBy, updatedBy } from './decorators/authors';
export { column, hidden, id, readonly, transient } from './decorators/column';
export { composed, composedFromKeys } from './decorators/composed';
export { computed } from './decorators/computed';
export { check, index, unique } from './decorators/constraints';
export { defineModel } from './decorators/define-model';
export { embedded, extras } from './decorators/embedded';
export { encrypted } from './decorators/encrypted';
export { generated } from './decorators/generated';
export {
  after,
  afterAny,
  afterCommit,
  afterCreate,
  afterCreateUpdate,
  afterDelete,
  afterRead,
  afterUpdate,
  on,
  onAny,
  onCreate,
  onCreateUpdate,
  onDelete,
  onRead,
  onUpdate,
} from './decorators/handlers';
export { hash, type Hasher, verifyHash } from './decorators/hash';
export { model } from './decorators/model';
export { belongsTo, hasMany, hasOne, manyToMany, referencesMany, type Related } from './decorators/relations';
export { email, max, maxlength, min, minlength, oneOf, pattern, required, url, validate } from './decorators/rules';
export { tenant } from './decorators/tenant';
export { createdAt, deletedAt, updatedAt } from './decorators/timestamps';
export { capitalize, lowercase, transform, trim, truncate, uppercase } from './decorators/transforms';
export { version } from './decorators/version';
export {
  CacheMissError,
  ConflictError,
  ConnectionError,
  DecormError,
  EncryptionError,
  ForbiddenError,
  ForeignKeyError,
  MigrationError,
  ModelDefinitionError,
  type ModelErrorDefinition,
  NotFoundError,
  QueryError,
  TimeoutError,
  TransactionError,
  UniqueViolationError,
  UnsupportedError,
  ValidationError,
  VersionConflictError,
} from './errors/errors';
export type { LiveQuery } from './live/live-query';
export { combine, type FieldDecorator, type ModelDecorator, type ModelMethodDecorator } from './metadata/decorator';
export type { Operation } from './metadata/draft';
export type { Codec, ColumnOptions, ModelConstructor, ModelOptions } from './metadata/options';
export type { BuilderRegistry } from './metadata/registry';
export { alreadyHashed } from './model/already-hashed';
export { withIdentityMap } from './model/identity-map';
export { isModel, Model, type ModelArg, ModelKeys } from './model/model';
export type { ModelBuilderFunction } from './model/populate';
export type { Serializer } from './model/serializer';
export type { QueryEvent } from './observe/query-event';
export { type Handler, Operations } from './operations/operations';
export { describeModel, type FieldDescription, type ModelDescription } from './plan/describe';
export { jsonSchema } from './plan/json-schema';
export { Agg } from './query/agg';
export { type Increment, Op, type Operator } from './query/op';
export type { Found, Page, ScrollPage } from './query/result-types';
export type { Changes, Includes, Input, Key, Order, Query, Where } from './query/types';
export { BaseRepository, type BulkCrudOperator } from './repository/base-repository';
export type { QueryChain } from './repository/query-chain';
export { Repository } from './repository/repository';
export { type Interactor, interactors, type Interactors } from './services/interactors';
export { type KeyValueStore, keyValueStore } from './services/key-value-store';
export type { TransactionOptions } from './transactions/options';
export { Transaction } from './transactions/transaction';
export { SynchronousLock, type TransactionLock } from './transactions/transaction-lock';
export { transactional } from './transactions/transactional';
export { parseQuery } from './untrusted/parse-query';
export type { ColumnType } from './values/column-types';
export type { JsonValue } from './values/json';
