import {
  BackendErrors,
  type ColumnSchema,
  type JsonValue,
  ModelDefinitionError,
  type Row,
  type TableSchema,
} from 'decorm';
import { blankMaker, compileCopier, oncePer } from 'decorm/internal';
import type { Dialect } from './dialect';

/** Makes a row of the driver's array. */
export type RowDecoder = (raw: readonly unknown[]) => Row;

/** The arrays' first values are those of `columns`; a gap there is skipped. */
export function rowDecoder(
  dialect: Dialect,
  table: TableSchema,
  columns: readonly (ColumnSchema | undefined)[] = table.columns,
): RowDecoder {
  return columns === table.columns ? wholeRowDecoders(dialect)(table) : compileDecoder(dialect, table, columns);
}

/** A statement outside a transaction has committed before its rows are read, and its caller must not think otherwise. */
export function decodeWritten(raws: readonly (readonly unknown[])[], decode: RowDecoder, isCommitted: boolean): Row[] {
  try {
    return raws.map(decode);
  } catch (error) {
    if (!isCommitted) throw error;
    throw new ModelDefinitionError(`The write was stored, but its row cannot be returned. ${(error as Error).message}`);
  }
}

const wholeRowDecoders = oncePer((dialect: Dialect) =>
  oncePer((table: TableSchema) => compileDecoder(dialect, table, table.columns)),
);

function compileDecoder(
  dialect: Dialect,
  table: TableSchema,
  columns: readonly (ColumnSchema | undefined)[],
): RowDecoder {
  const steps = columns.flatMap((column, position) => {
    if (!column) return [];
    const decode = dialect.decoder(column);
    const convert = (raw: unknown): JsonValue => {
      const value = raw === null ? null : decode(raw);
      if (value === undefined) throw BackendErrors.unreadable(table, column.name);
      return value;
    };
    return [{ from: position, to: column.name, convert }];
  });
  const [blank, copy] = [blankMaker(), compileCopier(steps)];
  return (raw) => copy(raw, blank(), undefined) as Row;
}
