import { isOwnColumn } from '../adapter/columns';
import type { Filter } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import { isList, isRegExp, kindOf } from '../values/kinds';
import { characterCount, textProblem } from '../values/text';
import { allOf, anyOf, comparison, NO_ROW, not, tested } from './filters';
import { endsInEscape, escapeLike } from './like';
import { Operator } from './op';
import { storeItem, storeOperand } from './operand';
import { hasOrder, type Path, refuseEncrypted } from './path';
import { portableRegexp } from './regexp';

/** Well within what SQLite takes once each character is spelt in all of its cases. */
const LONGEST_PATTERN = 2000;

const OPPOSITES: Readonly<Record<string, string>> = {
  ne: 'eq',
  notIn: 'in',
  notNull: 'isNull',
  notLike: 'like',
  notIlike: 'ilike',
};

const EQUALITIES = ['eq', 'in', 'isNull'];

/** The value that a condition is about. */
export type Subject = Pick<Path, 'plan' | 'field' | 'source'>;

export function compileLogic({ name, operands }: Operator, compilePart: (part: unknown) => Filter): Filter | undefined {
  if (name === 'and') return allOf(operands.map(compilePart));
  if (name === 'or') return anyOf(operands.map(compilePart));
  return name === 'not' ? not(compilePart(operands[0])) : undefined;
}

/** A value that the subject must equal, or an operator on it. */
export function compileCondition(subject: Subject, condition: unknown): Filter {
  return condition instanceof Operator ? compileOperator(subject, condition) : compare(subject, 'eq', condition);
}

function compileOperator(subject: Subject, condition: Operator): Filter {
  const { name, operands } = condition;
  const filter =
    compileLogic(condition, (part) => compileCondition(subject, part)) ??
    compileTest(subject, OPPOSITES[name] ?? name, operands, `Op.${name} on ${subject.plan.name}.${subject.field.name}`);
  return name in OPPOSITES ? not(filter) : filter;
}

function compare({ plan, field, source }: Subject, op: 'eq' | 'gt' | 'gte' | 'lt' | 'lte', value: unknown): Filter {
  if (!field.encryption?.searchable) refuseEncrypted({ plan, field }, 'a filter');
  if (op === 'eq' || hasOrder(field)) {
    const stored = storeOperand(plan, field, value);
    return isOwnColumn(source) ? comparison(op, source.column, stored) : tested(source, { op, value: stored });
  }
  throw new QueryError(`${plan.name}.${field.name} has no order, so it can only be compared for equality.`);
}

function compileTest(subject: Subject, name: string, [first, second]: readonly unknown[], use: string): Filter {
  const { plan, field, source } = subject;
  if (!field.encryption?.searchable || !EQUALITIES.includes(name)) refuseEncrypted(subject, 'this filter');
  switch (name) {
    case 'eq':
    case 'gt':
    case 'gte':
    case 'lt':
    case 'lte':
      return compare(subject, name, first);
    case 'between':
      return allOf([compare(subject, 'gte', first), compare(subject, 'lte', second)]);
    case 'isNull':
      return tested(source, { op: name });
    case 'in': {
      const given = listOf(first, use);
      if (!hasOrder(field) || given.length < 2) return anyOf(given.map((value) => compare(subject, 'eq', value)));
      return tested(source, {
        op: name,
        values: Object.freeze(given.map((value) => storeOperand(plan, field, value))),
      });
    }
    case 'includes':
    case 'overlaps': {
      if (hasOrder(field) || field.embedding) {
        throw new QueryError(`${use} needs an array of plain values. To search text, use Op.contains().`);
      }
      const given = name === 'includes' && !isList(first) ? [first] : listOf(first, use);
      const values = Object.freeze(given.map((item) => storeItem(plan, field, item)));
      return name === 'overlaps' && values.length === 0 ? NO_ROW : tested(source, { op: name, values });
    }
    case 'like':
    case 'ilike': {
      const pattern = textOf(subject, first, use);
      if (!endsInEscape(pattern)) return tested(source, { op: name, pattern });
      throw new QueryError(`${use} has a pattern that ends in a lone backslash. Double it to match one.`);
    }
    case 'contains':
    case 'startsWith':
    case 'endsWith': {
      const text = escapeLike(textOf(subject, first, use));
      const pattern = `${name === 'startsWith' ? '' : '%'}${text}${name === 'endsWith' ? '' : '%'}`;
      return tested(source, { op: 'like', pattern });
    }
    case 'regexp': {
      const text = textOf(subject, isRegExp(first) ? first.source : first, use);
      const flags = second ?? (isRegExp(first) ? first.flags : '');
      return tested(source, { op: name, pattern: portableRegexp(text, textOf(subject, flags, use)) });
    }
    default:
      throw new QueryError(
        name === 'all' ? `${use} is out of place: Op.all is a whole filter.` : `${use} needs a relation, not a field.`,
      );
  }
}

function listOf(values: unknown, use: string): unknown[] {
  if (isList(values)) return Array.from(values);
  throw new QueryError(`${use} takes an array, not ${kindOf(values)}.`);
}

function textOf({ field }: Subject, text: unknown, use: string): string {
  if (field.type !== 'string' || field.array) {
    const fix = hasOrder(field) ? `, and this one is '${field.type}'.` : '. To search an array, use Op.includes().';
    throw new QueryError(`${use} needs a field of the type 'string'${fix}`);
  }
  if (typeof text !== 'string') throw new QueryError(`${use} takes a string, not ${kindOf(text)}.`);
  const isTooLong = text.length > 2 * LONGEST_PATTERN || characterCount(text) > LONGEST_PATTERN;
  const problem = isTooLong ? `must have at most ${LONGEST_PATTERN} characters` : textProblem(text);
  if (problem) throw new QueryError(`The text of ${use} ${problem}.`);
  return text;
}
