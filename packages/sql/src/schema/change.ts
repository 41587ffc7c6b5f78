import { isNumeric } from 'decorm/internal';
import type { Column, Constraint, EnumType, SqlType, Table } from './layout';

/** Whatever both sides hold as the same object stays as it is. */
export interface Alteration<T> {
  readonly before: T;
  readonly after: T;
}

export interface Changes<T> {
  readonly created: readonly T[];
  readonly dropped: readonly T[];
  readonly altered: readonly Alteration<T>[];
}

export interface SchemaChange {
  readonly schemas: Changes<string>;
  readonly enums: Changes<EnumType>;
  readonly tables: Changes<Table>;
}

export function reversed({ schemas, enums, tables }: SchemaChange): SchemaChange {
  const reverse = <T>({ created, dropped, altered }: Changes<T>): Changes<T> => ({
    created: dropped.toReversed(),
    dropped: created.toReversed(),
    altered: altered.map(({ before, after }) => ({ before: after, after: before })),
  });
  return { schemas: reverse(schemas), enums: reverse(enums), tables: reverse(tables) };
}

export function columnChanges({ before, after }: Alteration<Table>): Changes<Column> {
  const named = (table: Table, { name }: Column): Column | undefined =>
    table.columns.find((column) => column.name === name);
  return {
    created: after.columns.filter((column) => !named(before, column)),
    dropped: before.columns.filter((column) => !named(after, column)),
    altered: after.columns.flatMap((column) => {
      const old = named(before, column);
      return old && old !== column ? [{ before: old, after: column }] : [];
    }),
  };
}

export function constraintChanges<T extends Constraint>(
  { before, after }: Alteration<Table>,
  of: (table: Table) => readonly T[],
): Pick<Changes<T>, 'created' | 'dropped'> {
  return {
    created: of(after).filter((item) => !of(before).includes(item)),
    dropped: of(before).filter((item) => !of(after).includes(item)),
  };
}

export const keysOf = ({ key }: Table): Constraint[] => (key ? [key] : []);

export function isRetyped({ before, after }: Alteration<Column>): boolean {
  return before.type.signature !== after.type.signature;
}

const FLOAT_DIGITS = 15;

/** Whether every value of one type is a value of the other, and means the same there. */
export function keepsValues(from: SqlType, to: SqlType): boolean {
  if (from.signature === to.signature) return true;
  if (from.array !== to.array || to.isForeign) return false;
  const holds = (ours = Infinity, theirs = Infinity): boolean => ours <= theirs;
  if (to.type === 'string') {
    // char(n) pads what it is given.
    if (/^char\b/.test(to.signature) && !/^char\b/.test(from.signature)) return false;
    return (
      ['string', 'uuid', 'integer', 'bigint', 'decimal', 'date'].includes(from.type) && holds(from.length, to.length)
    );
  }
  if (isNumeric(from.type) && isNumeric(to.type)) {
    const wholeDigits = ({ precision, scale = 0 }: SqlType): number => (precision ?? Infinity) - scale;
    // A real that becomes a double shows digits that it never had.
    if (from.type === 'float') return to.type === 'float' && from.precision === to.precision;
    if (to.type === 'float') return from.type !== 'decimal' && holds(from.precision, to.precision);
    if (from.type === 'decimal' && to.type !== 'decimal') return false;
    if (to.rounds && !from.rounds && from.type === 'decimal' && !holds(from.precision, FLOAT_DIGITS)) return false;
    return holds(wholeDigits(from), wholeDigits(to)) && holds(from.scale, to.scale);
  }
  if (to.type === 'timestamp')
    return from.type === 'date' || (from.type === 'timestamp' && holds(from.precision, to.precision));
  // jsonb keeps neither the order of keys nor a key that comes twice.
  return from.type === to.type && !(from.sql === 'json' && to.sql === 'jsonb');
}
