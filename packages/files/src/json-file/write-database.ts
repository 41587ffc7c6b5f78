import { MigrationError, type Row, type TableSchema } from 'decorm';
import { isList } from 'decorm/internal';
import type { TableCommit } from 'decorm/internal/memory';
import { Unreadable } from '../conventions';
import { FORMAT, VERSION } from './read-database';
import { storedValueOf } from './stored-values';

/** A row is never changed, only replaced, so its line is made once. */
const lines = new WeakMap<Row, string>();

function block(open: string, items: readonly string[], close: string, level: number): string {
  if (items.length === 0) return open + close;
  const indent = '  '.repeat(level);
  return `${open}\n${indent}  ${items.join(`,\n${indent}  `)}\n${indent}${close}`;
}

const member = (name: string, text: string): string => `${JSON.stringify(name)}: ${text}`;

/** A line for each row, in a lasting order, so that a diff shows just what was written. */
export function databaseText(tables: readonly (TableCommit & { readonly schema: TableSchema })[]): string {
  const sorted = tables.toSorted((left, right) => (left.name < right.name ? -1 : 1));
  const rowsOf = ({ name, schema, rows }: (typeof sorted)[number]): string => {
    const inOrder = [...rows].sort(([left], [right]) => left - right);
    return member(
      name,
      block(
        '[',
        inOrder.map(([, row]) => lineOf(schema, row)),
        ']',
        2,
      ),
    );
  };
  const schemaOf = ({ name, schema, lastNumber }: (typeof sorted)[number]): string => {
    const isNumbered = schema.columns.some(({ increment }) => increment);
    const members = Object.entries<unknown>({ ...schema, ...(isNumbered && { lastNumber }) }).flatMap(
      ([key, value]) => {
        if (value === undefined) return [];
        const isLong = isList(value) && key !== 'key';
        return member(
          key,
          isLong
            ? block(
                '[',
                value.map((item) => JSON.stringify(item)),
                ']',
                3,
              )
            : JSON.stringify(value),
        );
      },
    );
    return member(name, block('{', members, '}', 2));
  };
  const members = [
    member('format', JSON.stringify(FORMAT)),
    member('version', String(VERSION)),
    member('tables', block('{', sorted.map(rowsOf), '}', 1)),
    member('schemas', block('{', sorted.map(schemaOf), '}', 1)),
  ];
  return `${block('{', members, '}', 0)}\n`;
}

function lineOf(schema: TableSchema, row: Row): string {
  let line = lines.get(row);
  if (line !== undefined) return line;
  const members = schema.columns.map((column) => {
    try {
      // What could not be read again must not be written.
      return member(column.name, JSON.stringify(storedValueOf(column, row[column.name] ?? null)));
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      throw new MigrationError(
        `The file has ${schema.model}.${column.field} as '${column.type}', so it ${error.message}. ` +
          'To change a type, edit it under "schemas" and in the rows.',
      );
    }
  });
  lines.set(row, (line = `{ ${members.join(', ')} }`));
  return line;
}
