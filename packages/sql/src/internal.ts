// What the SQL backends share. It is no part of the public API, and changes without notice.
export { AbstractSqlAdapter, asItIs, decodedBy, type Outcome, type Subject, updateOfRow } from './abstract-adapter';
export { compileFilter } from './compile-filter';
export { columnList } from './compile-read';
export { compileInsert, insertOf } from './compile-write';
export { decodeWritten, rowDecoder } from './decode-rows';
export { decodeDate, decodeDecimal, decodeJson, decodeTimestamp } from './decode-text';
export type { Binder, Decoder, Dialect, Purpose } from './dialect';
export { withoutValues } from './quoted-values';
export { encodeRawValue } from './raw-value';
export { quote } from './sql';
export { SqlRepository } from './sql-repository';
export { Parameters, type Statement, traced } from './statement';
export type { DecodingStatement } from './statement-cache';
export { type ExistingTable, syncSchema } from './sync-schema';
