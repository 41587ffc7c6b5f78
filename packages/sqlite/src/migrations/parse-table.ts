// SQLite lists checks, collations and generated columns nowhere but in the statement that made the table.
import { isWord, itemsOf, type Node, nodesOf, textOf } from 'decorm/internal/schema';

/** One constraint of a column or of the table. */
export interface Clause {
  /** Its first word, such as `check`. */
  readonly kind: string;
  readonly name: string;
  /** From that word on. */
  readonly nodes: readonly Node[];
  /** The column in whose definition it stands. */
  readonly column: string | undefined;
}

export interface ParsedTable {
  /** Each column's type as it was written, in order. */
  readonly types: readonly string[];
  readonly clauses: readonly Clause[];
  readonly suffix: string;
}

const OF_TABLES = ['constraint', 'primary', 'unique', 'check', 'foreign'];
const OF_COLUMNS = [...OF_TABLES, 'not', 'null', 'default', 'collate', 'references', 'generated', 'as'];

export function parseTable(sql: string): ParsedTable {
  const nodes = nodesOf(sql, 'sqlite');
  const at = nodes.findIndex(({ kind }) => kind === 'group');
  const types: string[] = [];
  const clauses: Clause[] = [];
  for (const item of itemsOf(nodes[at])) {
    const column = isWord(item[0], ...OF_TABLES) ? undefined : item[0]?.value;
    const [type = [], ...runs] = runsOf(
      column === undefined ? item : item.slice(1),
      column === undefined ? OF_TABLES : OF_COLUMNS,
    );
    if (column !== undefined) types.push(textOf(sql, type));
    runs.forEach((run, i) => {
      const [label, name] = runs[i - 1] ?? [];
      const kind = run[0]?.value ?? '';
      if (kind !== 'constraint')
        clauses.push({ kind, name: isWord(label, 'constraint') ? (name?.value ?? '') : '', nodes: run, column });
    });
  }
  return { types, clauses, suffix: textOf(sql, nodes.slice(at + 1)) };
}

/** Cuts before each word that starts a clause. The first run is what precedes them all. */
function runsOf(nodes: readonly Node[], starters: readonly string[]): Node[][] {
  const runs: Node[][] = [[]];
  nodes.forEach((node, i) => {
    const [previous, next] = [nodes[i - 1], nodes[i + 1]];
    const isOperand =
      isWord(previous, 'set', 'not', 'always', 'constraint') ||
      (isWord(previous, 'default') && !isWord(nodes[i - 2], 'set'));
    if (isWord(node, ...starters) && !isOperand && !(isWord(node, 'not') && isWord(next, 'deferrable'))) runs.push([]);
    runs.at(-1)?.push(node);
  });
  return runs;
}
