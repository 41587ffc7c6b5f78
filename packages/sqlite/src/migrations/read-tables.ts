import {
  type Check,
  type Column,
  columnAt,
  columnNamed,
  columnsMentioned,
  type Constraint,
  folded,
  type ForeignKey,
  type Index,
  isIdentifier,
  isWord,
  itemsOf,
  list,
  type Node,
  nodesOf,
  type Table,
  textOf,
  unbracketed,
} from 'decorm/internal/schema';
import { quote } from 'decorm/internal/sql';
import type { Connection } from '../connection';
import { sqliteDialect as dialect } from '../dialect';
import { typeOf } from '../types';
import { type Clause, parseTable } from './parse-table';

/** The spelling to give a column, since SQLite ignores case and models do not. */
export type Respelling = (table: string, column: string) => string;

/** A table's statement, and what has been read of it. */
interface Source {
  readonly sql: string;
  readonly columns: readonly Column[];
}

const IN_DEFINITION = ['not', 'default', 'collate', 'generated', 'as'];
const NOT_TEXT = ['null', 'true', 'false', 'current_time', 'current_date', 'current_timestamp'];

export function tableNames(connection: Connection): string[] {
  return connection
    .all(
      "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type <> 'shadow' AND name NOT LIKE 'sqlite\\_%' ESCAPE '\\' ORDER BY name",
    )
    .map(([name]) => name as string);
}

export function readTable(
  connection: Connection,
  given: string,
  respell: Respelling = (_table, column) => column,
): Table | undefined {
  const entries = connection.all(
    'SELECT type, name, sql FROM sqlite_schema WHERE tbl_name = ? COLLATE NOCASE AND sql IS NOT NULL ORDER BY rowid',
    given,
  ) as [string, string, string][];
  const [kind, name = '', sql = ''] = entries.find(([type]) => type === 'table' || type === 'view') ?? [];
  if (kind === undefined) return undefined;
  const isView = kind === 'view' || isWord(nodesOf(sql, 'sqlite')[1], 'virtual');
  const { types = [], clauses = [], suffix = '' } = isView ? {} : parseTable(sql);
  const info = connection.all(
    'SELECT name, type, "notnull", pk FROM pragma_table_xinfo(?) WHERE hidden <> 1',
    name,
  ) as [string, string, bigint, bigint][];
  const keyNames = info
    .filter((row) => row[3] > 0n)
    .sort((a, b) => Number(a[3] - b[3]))
    .map(([column]) => respell(name, column));
  const primary = clauses.find((clause) => clause.kind === 'primary');
  // Any other key has an index of its own.
  const hasRowNumber =
    keyNames.length === 1 &&
    connection.all("SELECT 1 FROM pragma_index_list(?) WHERE origin = 'pk'", name).length === 0;

  const columns = info.map(([own, type, notNull, position], i): Column => {
    const increments = !isView && position > 0n && hasRowNumber;
    return {
      name: respell(name, own),
      nullable: notNull === 0n && position === 0n,
      increments,
      identity:
        increments && /\bautoincrement\b/i.test(textOf(sql, primary?.nodes ?? [])) ? 'AUTOINCREMENT' : undefined,
      ...definedBy(
        sql,
        types[i] ?? type,
        clauses.filter(({ column }) => column === own),
      ),
    };
  });
  const source = { sql, columns };
  const ofKind = (...kinds: string[]): Clause[] => clauses.filter((clause) => kinds.includes(clause.kind));
  return {
    id: folded(name),
    name,
    isView,
    columns,
    key: primary && { name: primary.name, columns: keyNames, definition: forTable(source, primary) },
    indexes: [
      ...ofKind('unique').map((clause) => uniqueOf(source, clause)),
      ...entries.filter(([type]) => type === 'index').map(([, index, text]) => indexOf({ sql: text, columns }, index)),
    ],
    checks: ofKind('check').map((clause) => checkOf(source, clause)),
    foreignKeys: ofKind('references', 'foreign').map((clause) => foreignKeyOf(connection, source, clause, respell)),
    suffix,
    triggers: entries.filter(([type]) => type === 'trigger').map(([, , text]) => text),
  };
}

function definedBy(
  sql: string,
  type: string,
  clauses: readonly Clause[],
): Pick<Column, 'type' | 'default' | 'generated' | 'collation' | 'definition'> {
  const operandOf = (...kinds: string[]): readonly Node[] =>
    clauses.find(({ kind }) => kinds.includes(kind))?.nodes.slice(1) ?? [];
  const value = operandOf('default');
  // SQLite takes a name here for text.
  const isText = value.length === 1 && isIdentifier(value[0]) && !isWord(value[0], ...NOT_TEXT);
  const text = isText
    ? dialect.literal(value[0]?.kind === 'name' ? value[0].value : textOf(sql, value))
    : textOf(sql, unbracketed(value));
  return {
    type: typeOf(type),
    default: /^(null)?$/i.test(text) ? undefined : text,
    generated:
      textOf(sql, unbracketed(operandOf('generated', 'as').filter(({ kind }) => kind === 'group'))) || undefined,
    collation: textOf(sql, operandOf('collate')) || undefined,
    definition: [
      type,
      ...clauses.filter(({ kind }) => IN_DEFINITION.includes(kind)).map(({ nodes }) => textOf(sql, nodes)),
    ].join(' '),
  };
}

/** The clause as it would stand among the table's own. */
function forTable({ sql }: Source, { kind, name, nodes, column }: Clause): string {
  const label = name === '' ? '' : `CONSTRAINT ${quote(name)} `;
  if (column === undefined || kind === 'check') return label + textOf(sql, nodes);
  if (kind === 'references') return `${label}FOREIGN KEY ${list([column])} ${textOf(sql, nodes)}`;
  const onConflict = nodes.findIndex((node) => isWord(node, 'on'));
  const rest = onConflict < 0 ? '' : ` ${textOf(sql, nodes.slice(onConflict, onConflict + 3))}`;
  return `${label}${kind === 'unique' ? 'UNIQUE' : 'PRIMARY KEY'} ${list([column])}${rest}`;
}

function constraintOf(source: Source, clause: Clause, group: Node | undefined): Constraint {
  const own =
    clause.column !== undefined && clause.kind !== 'check'
      ? quote(clause.column)
      : textOf(source.sql, group ? [group] : []);
  return {
    name: clause.name,
    columns: columnsMentioned(own, source.columns, 'sqlite'),
    definition: forTable(source, clause),
  };
}

function checkOf(source: Source, clause: Clause): Check {
  return {
    ...constraintOf(source, clause, clause.nodes[1]),
    condition: textOf(source.sql, unbracketed(clause.nodes.slice(1, 2))),
  };
}

function uniqueOf(source: Source, clause: Clause): Index {
  const constraint = constraintOf(source, clause, clause.nodes[1]);
  const key = clause.column === undefined ? keyOf(itemsOf(clause.nodes[1]), source.columns) : constraint.columns;
  // Its name is no index's, so a model has no use for it.
  return { ...constraint, name: '', key, unique: true, nullsEqual: false, isConstraint: true };
}

function keyOf(items: readonly (readonly Node[])[], columns: readonly Column[]): string[] | undefined {
  const names = items.map((item) => columnAt(isWord(item.at(-1), 'asc') ? item.slice(0, -1) : item, columns)?.name);
  return names.every((name) => name !== undefined) ? names : undefined;
}

function indexOf({ sql, columns }: Source, name: string): Index {
  const nodes = nodesOf(sql, 'sqlite');
  const at = nodes.findIndex(({ kind }) => kind === 'group');
  const items = itemsOf(nodes[at]);
  // The dialect has two parts for each column there: its value or zero, and whether it is null.
  const nullsEqual =
    items.length % 2 === 0 &&
    items.every((item, i) => (i % 2 === 0 ? isWord(item[0], 'ifnull') : isWord(item.at(-1), 'null')));
  return {
    name,
    columns: columnsMentioned(textOf(sql, nodes.slice(at)), columns, 'sqlite'),
    definition: textOf(sql, nodes),
    key: keyOf(nullsEqual ? items.filter((_item, i) => i % 2 === 1).map((item) => item.slice(0, -2)) : items, columns),
    unique: isWord(nodes[1], 'unique'),
    nullsEqual,
    where: textOf(sql, nodes.slice(at + 2)) || undefined,
    isConstraint: false,
  };
}

function foreignKeyOf(connection: Connection, source: Source, clause: Clause, respell: Respelling): ForeignKey {
  const [, table, listed, ...rest] = clause.nodes.slice(clause.nodes.findIndex((node) => isWord(node, 'references')));
  const target = table?.value ?? '';
  const theirs = connection
    .all('SELECT name, pk FROM pragma_table_xinfo(?) ORDER BY pk', target)
    .map(([name, pk]) => ({ name: name as string, pk }));
  const named = itemsOf(listed).map(([node]) => columnNamed(theirs, node?.value ?? '')?.name ?? node?.value ?? '');
  const columns = named.length > 0 ? named : theirs.filter(({ pk }) => pk !== 0n).map(({ name }) => name);
  const actions = [listed, ...rest].map((node) => (node?.kind === 'word' ? node.value : '')).join(' ');
  return {
    ...constraintOf(source, clause, clause.nodes[2]),
    target: { id: folded(target), columns: columns.map((column) => respell(target, column)) },
    onDelete: /on delete (cascade|set null)/.exec(actions)?.[1],
  };
}
