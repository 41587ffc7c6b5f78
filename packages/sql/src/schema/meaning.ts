// Reads the simple conditions of checks and partial indexes, so that two spellings of one can be told to be the same.
import type { JsonValue } from 'decorm';
import type { Check, Column } from './layout';
import { columnAt, constantAt, operandOf } from './operand';
import { type Flavour, isSymbol, isWord, itemsOf, type Node, nodesOf, splitNodes, unbracketed } from './tokens';

type Order = 'gt' | 'gte' | 'lt' | 'lte';

/** Two-valued, as a filter is: only `isNull` and `notIn` hold for null. */
export type Meaning =
  | { readonly op: 'and' | 'or'; readonly parts: readonly Meaning[] }
  | { readonly op: 'isNull' | 'notNull'; readonly column: string }
  | { readonly op: 'in' | 'notIn' | Order; readonly column: string; readonly values: readonly JsonValue[] };

/** Which rows are asked for: those for which the condition comes out as `truth`, and perhaps those for which it is null. */
interface Question {
  readonly truth: boolean;
  readonly orNull: boolean;
}

const SIGNS: Readonly<Record<string, 'in' | 'notIn' | Order>> = {
  '=': 'in',
  '==': 'in',
  '<>': 'notIn',
  '!=': 'notIn',
  '>': 'gt',
  '>=': 'gte',
  '<': 'lt',
  '<=': 'lte',
};
const OPPOSITES = { in: 'notIn', notIn: 'in', gt: 'lte', gte: 'lt', lt: 'gte', lte: 'gt' } as const;
const MIRRORED = { in: 'in', notIn: 'notIn', gt: 'lt', gte: 'lte', lt: 'gt', lte: 'gte' } as const;

/** The rows that an index covers, or that pass a check. Undefined if no filter says the same. */
export function meaningOf(
  condition: string,
  use: 'index' | 'check',
  columns: readonly Column[],
  flavour: Flavour,
): Meaning | undefined {
  return read(nodesOf(condition, flavour), { truth: true, orNull: use === 'check' }, columns);
}

/** Equal for equal meanings, whatever the order of their parts. */
export function keyOfMeaning(meaning: Meaning): string {
  const items =
    'parts' in meaning
      ? meaning.parts.map(keyOfMeaning)
      : 'values' in meaning
        ? meaning.values.map((value) => JSON.stringify(value))
        : [];
  return `${meaning.op}(${'column' in meaning ? JSON.stringify(meaning.column) : ''} ${[...new Set(items)].sort().join()})`;
}

/** Decorm's checks end in `IS TRUE`, which a person has no reason to write. */
export function isDecormCheck({ condition }: Check, flavour: Flavour): boolean {
  const nodes = unbracketed(nodesOf(condition, flavour));
  return isWord(nodes.at(-2), 'is') && isWord(nodes.at(-1), 'true');
}

/** The column and its values, if the check says no more than that it has one of them or is null. */
export function enumOf(
  meaning: Meaning | undefined,
  columns: readonly Column[],
): { column: string; values: readonly JsonValue[] } | undefined {
  const parts = meaning?.op === 'or' ? meaning.parts : meaning ? [meaning] : [];
  const listed = parts.find((part) => part.op === 'in');
  if (!listed || !('values' in listed)) return undefined;
  const others = parts.filter((part) => part !== listed);
  const allowsNull = others.length === 1 && others[0]?.op === 'isNull' && others[0].column === listed.column;
  const isNullable = columns.some(({ name, nullable }) => name === listed.column && nullable);
  return (isNullable ? allowsNull : others.length === 0) ? listed : undefined;
}

function read(given: readonly Node[], question: Question, columns: readonly Column[]): Meaning | undefined {
  const nodes = unbracketed(given);
  const { truth, orNull } = question;
  for (const word of ['or', 'and'] as const) {
    const parts = splitAt(nodes, word);
    if (parts.length === 1) continue;
    return junction(
      (word === 'and') === truth ? 'and' : 'or',
      parts.map((part) => read(part, question, columns)),
    );
  }
  if (isWord(nodes[0], 'not')) return read(nodes.slice(1), { truth: !truth, orNull }, columns);

  const isNegated = isWord(nodes.at(-2), 'not');
  if (!isWord(nodes.at(isNegated ? -3 : -2), 'is')) return readComparison(nodes, question, columns);
  const subject = nodes.slice(0, isNegated ? -3 : -2);
  const holds = truth !== isNegated;
  if (isWord(nodes.at(-1), 'true', 'false')) {
    return read(subject, { truth: isWord(nodes.at(-1), 'true') === holds, orNull: !holds }, columns);
  }
  const column = isWord(nodes.at(-1), 'null') ? columnAt(subject, columns) : undefined;
  return column && nullTest(column, holds);
}

function splitAt(nodes: readonly Node[], word: 'and' | 'or'): Node[][] {
  let isInBetween = false;
  return splitNodes(nodes, (node) => {
    const belongsToBetween = isInBetween && isWord(node, 'and');
    isInBetween = isWord(node, 'between') || (isInBetween && !belongsToBetween);
    return isWord(node, word) && !belongsToBetween;
  });
}

function readComparison(nodes: readonly Node[], question: Question, columns: readonly Column[]): Meaning | undefined {
  const at = nodes.findIndex((node) => isSymbol(node, ...Object.keys(SIGNS)) || isWord(node, 'in', 'between'));
  if (at < 0) {
    const flag = columnAt(nodes, columns);
    return flag?.type.type === 'boolean' ? compared(flag, 'in', [true], question) : undefined;
  }
  const isNegated = isWord(nodes[at - 1], 'not');
  const [left, sign, right] = [nodes.slice(0, isNegated ? at - 1 : at), nodes[at]?.value ?? '', nodes.slice(at + 1)];
  const asked = { ...question, truth: question.truth !== isNegated };
  const test = (
    column: Column | undefined,
    op: keyof typeof OPPOSITES,
    operands: readonly (readonly Node[])[],
  ): Meaning | undefined => {
    const values = column ? operands.map((operand) => constantAt(operand, column.type)) : [];
    return column && values.length > 0 && values.every((value) => value !== undefined)
      ? compared(column, op, values, asked)
      : undefined;
  };
  const column = columnAt(left, columns);
  if (sign === 'in') return right.length === 1 ? test(column, 'in', itemsOf(right[0])) : undefined;
  if (sign === 'between') {
    const [low = [], high = []] = splitNodes(right, (node) => isWord(node, 'and'));
    return junction(asked.truth ? 'and' : 'or', [test(column, 'gte', [low]), test(column, 'lte', [high])]);
  }
  const op = SIGNS[sign] as keyof typeof OPPOSITES;
  if (right.length === 2 && (op === 'in' || op === 'notIn') && isWord(right[0], op === 'in' ? 'any' : 'all')) {
    const [array, items] = operandOf(right.slice(1)).nodes;
    return isWord(array, 'array') ? test(column, op, itemsOf(items)) : undefined;
  }
  return column ? test(column, op, [right]) : test(columnAt(right, columns), MIRRORED[op], [left]);
}

function compared(
  column: Column,
  given: keyof typeof OPPOSITES,
  values: readonly JsonValue[],
  { truth, orNull }: Question,
): Meaning | undefined {
  const op = truth ? given : OPPOSITES[given];
  const test = { op, column: column.name, values };
  if (op === 'notIn') return orNull ? test : junction('and', [nullTest(column, false), test]);
  return orNull ? junction('or', [nullTest(column, true), test]) : test;
}

function nullTest({ name, nullable }: Column, isNull: boolean): Meaning {
  return nullable ? { op: isNull ? 'isNull' : 'notNull', column: name } : { op: isNull ? 'or' : 'and', parts: [] };
}

function junction(op: 'and' | 'or', given: readonly (Meaning | undefined)[]): Meaning | undefined {
  if (!given.every((part) => part !== undefined)) return undefined;
  const parts = new Map<string, Meaning>();
  for (const part of given.flatMap((one) => (one.op === op && 'parts' in one ? one.parts : [one]))) {
    if ('parts' in part && part.parts.length === 0) return part;
    const isList = 'values' in part && part.op === (op === 'or' ? 'in' : 'notIn');
    const key = isList ? JSON.stringify(part.column) : keyOfMeaning(part);
    const earlier = parts.get(key);
    parts.set(
      key,
      isList && earlier && 'values' in earlier ? { ...part, values: [...earlier.values, ...part.values] } : part,
    );
  }
  const all = [...parts.values()];
  return withoutNeedlessNullTests(op, all) ?? (all.length === 1 ? all[0] : { op, parts: all });
}

/** `a IS NULL OR a <> 1` is `notIn`, and `a IS NOT NULL AND a > 1` is `gt`. Undefined if nothing is needless. */
function withoutNeedlessNullTests(op: 'and' | 'or', parts: readonly Meaning[]): Meaning | undefined {
  const [settling, settled] = op === 'or' ? ['isNull', 'notNull'] : ['notNull', 'isNull'];
  for (const test of parts) {
    if (test.op !== settling || !('column' in test)) continue;
    const isSettled = (part: Meaning): boolean =>
      part.op === settled && 'column' in part && part.column === test.column;
    const outer = parts.find((part) => 'parts' in part && part.parts.some(isSettled));
    if (outer && 'parts' in outer) {
      const rest = junction(
        outer.op,
        outer.parts.filter((part) => !isSettled(part)),
      );
      return junction(
        op,
        parts.map((part) => (part === outer ? rest : part)),
      );
    }
    const isImplied = parts.some(
      (part) => 'values' in part && part.column === test.column && (part.op === 'notIn') === (op === 'or'),
    );
    if (isImplied)
      return junction(
        op,
        parts.filter((part) => part !== test),
      );
  }
  return undefined;
}
