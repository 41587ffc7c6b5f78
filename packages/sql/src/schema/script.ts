import type { Database } from 'decorm';
import { tablesOfDatabase } from 'decorm/internal';
import { backendOf } from './backend';
import { diff } from './diff';

/** Text that has to stay on its line, as in a comment. */
export const oneLine = (text: string): string => text.replace(/[\r\n\u2028\u2029]+/g, ' ');

export const comment = (text: string): string => `-- ${oneLine(text)}`;

/** Statements and comments as a person would lay them out. */
export function scriptOf(parts: readonly string[]): string {
  const isComment = (part = ''): boolean => part.startsWith('--');
  const lines = parts.map((part, i) => {
    const previous = parts[i - 1];
    const standsApart =
      previous !== undefined && !isComment(previous) && (isComment(part) || `${previous}${part}`.includes('\n'));
    return `${standsApart ? '\n' : ''}${part}${isComment(part) ? '' : ';'}\n`;
  });
  return lines.join('');
}

/**
 * The SQL that creates the tables of a Database's models. It needs no connection.
 *
 * @example
 * console.log(schemaSql(db));
 */
export function schemaSql(database: Database): string {
  const backend = backendOf(database);
  const wanted = backend.layoutOf(tablesOfDatabase(database));
  return scriptOf(backend.write(diff({ actual: { schemas: [], enums: [], tables: [] }, wanted }, backend.flavour)));
}
