// What the SQL backends share. It is no part of the public API, and changes without notice.
export { AbstractSqlAdapter, type Outcome, type Subject } from './abstract-adapter';
export { compileFilter } from './compile-filter';
export { columnList, compileSelect, selectedColumns } from './compile-read';
export { compileInsert, compileUpdate } from './compile-write';
export { decodeDate, decodeDecimal, decodeJson, decodeTimestamp } from './decode-text';
export type { Binder, Decoder, Dialect, Purpose } from './dialect';
export { encodeRawValue } from './raw-value';
export { quote } from './sql';
export { SqlRepository } from './sql-repository';
export { decodeRows, Parameters, type Statement } from './statement';
export { type ExistingTable, syncSchema } from './sync-schema';
