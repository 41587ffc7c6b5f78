import { type ColumnSchema, type JsonValue, QueryError, type RequestScope, type Row } from 'decorm';
import type { RowDecoder } from './decode-rows';
import type { Binder, Dialect, Writer } from './dialect';
import { Sql } from './sql';

export interface Statement {
  readonly text: string;
  readonly values: readonly unknown[];
  /** What it does, where it was compiled from a request. */
  readonly kind?: 'read' | 'write';
  /** What the first fields of its rows are. */
  readonly columns?: readonly ColumnSchema[];
  readonly decode?: RowDecoder;
  /** Preparing it for another time would not pay. */
  readonly isOneOff?: boolean;
}

/** Tells whoever is looking that the request runs this statement. */
export function traced<S extends Statement>(scope: RequestScope, statement: S): S {
  scope.trace?.statements.add(statement.text);
  return statement;
}

/** How some of a statement's values came from a part of its request. */
export interface Binding {
  readonly source: object;
  readonly count: number;
  /** Binds those of another request's part. It gives false if they need another text. */
  readonly repeat: (source: never, parameters: Parameters) => boolean;
}

/** Collects a statement's values. Placeholders may be positional, so the text has to be built from left to right. */
export class Parameters implements Binder {
  readonly isLiteral = false;
  readonly values: unknown[] = [];

  constructor(
    readonly dialect: Dialect,
    /** Where to record the bindings, if anywhere. */
    readonly bindings?: Binding[],
  ) {}

  value(driverValue: unknown): string {
    return this.dialect.placeholder(this.values.push(driverValue));
  }

  stored(column: ColumnSchema, value: JsonValue): string {
    return this.value(this.#encoded(column, value));
  }

  /** The row's value for the column. */
  cell(row: Row, column: ColumnSchema): string {
    this.bindings?.push({ source: row, count: 1, repeat: Parameters.#cellRepeater(column) });
    return this.stored(column, row[column.name] ?? null);
  }

  part<Part extends object>(source: Part, write: Writer<Part>): string {
    const start = this.values.length;
    const text = write(source, this);
    this.bindings?.push({ source, count: this.values.length - start, repeat: partRepeater(write, text) });
    return text;
  }

  statement(text: string, kind?: Statement['kind'], columns?: Statement['columns']): Statement {
    const { mostParameters } = this.dialect;
    if (this.values.length <= mostParameters) return { text, values: this.values, kind, columns };
    throw new QueryError(
      `A statement can bind at most ${mostParameters} values. Op.in takes a list of any length as one.`,
    );
  }

  #encoded(column: ColumnSchema, value: JsonValue): unknown {
    return value === null ? null : this.dialect.encode(column, value);
  }

  static #cellRepeater(column: ColumnSchema): Binding['repeat'] {
    return (row: Row, parameters) => {
      const value = row[column.name];
      return value !== undefined && parameters.values.push(parameters.#encoded(column, value)) > 0;
    };
  }
}

function partRepeater<Part>(write: Writer<Part>, text: string): Binding['repeat'] {
  return (source: Part, parameters) => write(source, parameters) === text;
}

export function literalsOf(dialect: Dialect): Binder {
  const binder: Binder = {
    isLiteral: true,
    value: (driverValue) => dialect.literal(driverValue),
    part: (source, write) => write(source, binder),
  };
  return binder;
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
