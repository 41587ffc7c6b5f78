import type { JsonValue } from 'decorm';
import { isDecimal, isNumeric, plainDecimal, shortestDecimal, VALUE_TYPES } from 'decorm/internal';
import { decodeTimestamp } from '../decode-text';
import { type Column, columnNamed, type SqlType } from './layout';
import { isIdentifier, isSymbol, isWord, itemsOf, type Node, unbracketed } from './tokens';

const ISO_FORMAT = '%Y-%m-%dT%H:%M:%fZ';

interface Operand {
  readonly nodes: readonly Node[];
  /** The first word of each type that it is cast to. */
  readonly casts: readonly string[];
}

/** An operand without what a dialect or PostgreSQL puts around it only to compare it. */
export function operandOf(given: readonly Node[], casts: readonly string[] = []): Operand {
  const nodes = unbracketed(given);
  const [first, second, third] = nodes;
  const [call] = itemsOf(second);
  if (isWord(nodes.at(-2), 'collate') && /^(binary|c)$/i.test(nodes.at(-1)?.value ?? ''))
    return operandOf(nodes.slice(0, -2), casts);
  const cast = nodes.findLastIndex((node) => isSymbol(node, '::'));
  if (cast > 0 && !nodes.slice(cast + 1).some((node) => node.kind === 'symbol' && node.value !== '.')) {
    return operandOf(nodes.slice(0, cast), [...casts, nodes[cast + 1]?.value ?? '']);
  }
  if (
    third === undefined &&
    isWord(first, 'strftime') &&
    call?.[0]?.value === ISO_FORMAT &&
    itemsOf(second).length === 2
  ) {
    return operandOf(itemsOf(second)[1] ?? [], casts);
  }
  // The key by which SQLite's dialect sorts a decimal.
  if (
    third === undefined &&
    isWord(first, 'iif') &&
    isWord(call?.[0], 'substr', 'typeof') &&
    isWord(itemsOf(second)[1]?.[0], 'printf')
  ) {
    return operandOf(itemsOf(call?.[1])[0] ?? [], casts);
  }
  return { nodes, casts };
}

export function columnAt(given: readonly Node[], columns: readonly Column[]): Column | undefined {
  const { nodes, casts } = operandOf(given);
  const column = nodes.length === 1 && isIdentifier(nodes[0]) ? columnNamed(columns, nodes[0]?.value ?? '') : undefined;
  if (!column) return undefined;
  // Any other cast changes what is compared.
  const harmless = isNumeric(column.type.type)
    ? ['numeric', 'double', 'bigint']
    : column.type.type === 'string'
      ? ['text', 'bpchar']
      : [];
  return casts.every((cast) => harmless.includes(cast) || cast === column.type.type) ? column : undefined;
}

const TRUTHS: Readonly<Record<string, boolean>> = { true: true, t: true, 1: true, false: false, f: false, 0: false };

/** A literal as a stored value of the type, or undefined for anything else. */
export function constantAt(given: readonly Node[], { type, array }: SqlType): JsonValue | undefined {
  const { nodes } = operandOf(given);
  const isSigned = nodes.length === 2 && isSymbol(nodes[0], '-', '+') && nodes[1]?.kind === 'number';
  const isLiteral =
    nodes.length === 1 && (['string', 'number'].includes(nodes[0]?.kind ?? '') || isWord(nodes[0], 'true', 'false'));
  if (array || type === 'json' || type === 'bytes' || (!isSigned && !isLiteral)) return undefined;
  const text = nodes.map(({ value }) => value).join('');
  if (type === 'boolean') return Object.hasOwn(TRUTHS, text) ? TRUTHS[text] : undefined;
  if (!isNumeric(type)) {
    if (nodes[0]?.kind !== 'string') return undefined;
    if (type !== 'timestamp') return VALUE_TYPES[type].problem(text, {}) === undefined ? text : undefined;
    const instant = decodeTimestamp(text);
    return instant && !/\.\d{4}/.test(instant) ? instant : undefined;
  }
  if (!/^[+-]?\d+(\.\d+)?(e[+-]?\d{1,3})?$/i.test(text)) return undefined;
  if (type === 'float') return Number(text) + 0;
  const decimal = plainDecimal(text.toLowerCase());
  if (!isDecimal(decimal)) return undefined;
  const digits = shortestDecimal(decimal);
  if (type === 'decimal') return digits;
  if (digits.includes('.')) return undefined;
  return type === 'bigint' ? digits : Number.isSafeInteger(Number(digits)) ? Number(digits) : undefined;
}
