import { BackendErrors, type ColumnSchema, type JsonValue, QueryError, type Row, type TableSchema } from 'decorm';
import type { Binder, Decoder, Dialect } from './dialect';
import { Sql } from './sql';

export interface Statement {
  readonly text: string;
  readonly values: readonly unknown[];
}

/** Collects a statement's values. Placeholders may be positional, so the text has to be built from left to right. */
export class Parameters implements Binder {
  readonly isLiteral = false;
  readonly #values: unknown[] = [];

  constructor(readonly dialect: Dialect) {}

  value(driverValue: unknown): string {
    return this.dialect.placeholder(this.#values.push(driverValue));
  }

  stored(column: ColumnSchema, value: JsonValue): string {
    return this.value(value === null ? null : this.dialect.encode(column, value));
  }

  statement(text: string): Statement {
    const { mostParameters } = this.dialect;
    if (this.#values.length <= mostParameters) return { text, values: this.#values };
    throw new QueryError(
      `A statement can bind at most ${mostParameters} values. Op.in takes a list of any length as one.`,
    );
  }
}

export function literalsOf(dialect: Dialect): Binder {
  return { isLiteral: true, value: (driverValue) => dialect.literal(driverValue) };
}

const TRANSACTION_CONTROL =
  /^(?:\s|--.*\n|\/\*[^]*?\*\/)*(begin|commit|rollback|end|abort|savepoint|release|start\s+transaction)\b/i;

export function compileRaw(dialect: Dialect, raw: unknown): Statement {
  if (!(raw instanceof Sql))
    throw new QueryError('Raw SQL has to be written with the sql tag, which binds its values: sql`…`.');
  const parameters = new Parameters(dialect);
  const parts = raw.values.map((value, position) => {
    if (value === undefined)
      throw new QueryError(`Value ${position + 1} of the statement is undefined. Pass null for NULL.`);
    return parameters.value(value === null ? null : dialect.encodeRaw(value)) + (raw.texts[position + 1] ?? '');
  });
  const text = (raw.texts[0] ?? '') + parts.join('');
  if (TRANSACTION_CONTROL.test(text)) {
    throw new QueryError(
      'Raw SQL cannot begin or end a transaction, since calls share connections. Use db.transaction().',
    );
  }
  return parameters.statement(text);
}

const decoders = new WeakMap<Dialect, WeakMap<ColumnSchema, Decoder>>();

/** Makes rows of the driver's arrays, whose first values are those of `columns`; a gap there is skipped. */
export function decodeRows(
  dialect: Dialect,
  table: TableSchema,
  columns: readonly (ColumnSchema | undefined)[],
  raws: readonly (readonly unknown[])[],
): Row[] {
  const known = decoders.get(dialect) ?? new WeakMap<ColumnSchema, Decoder>();
  decoders.set(dialect, known);
  const steps = columns.flatMap((column, position) => {
    if (!column) return [];
    const decode = known.get(column) ?? dialect.decoder(column);
    known.set(column, decode);
    return [{ name: column.name, position, decode }];
  });
  return raws.map((raw) => {
    const row: Record<string, JsonValue> = {};
    for (const { name, position, decode } of steps) {
      const value = raw[position] === null ? null : decode(raw[position]);
      if (value === undefined) throw BackendErrors.unreadable(table, name);
      row[name] = value;
    }
    return row;
  });
}
