import { ModelDefinitionError } from '../errors/errors';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Rule } from '../metadata/draft';
import type { Loose } from '../metadata/loose';
import {
  isEmail,
  isIn,
  isURL,
  max as isAtMost,
  maxLength,
  min as isAtLeast,
  minLength,
} from '../validation/rule-functions';
import { compareDecimals, isDecimal, plainDecimal } from '../values/decimal';
import { isDate, isList, isPromiseLike } from '../values/kinds';

/** A limit for `@min()` and `@max()`: a number, a bigint, a decimal or day as text, or a Date. */
export type Bound = number | bigint | string | Date;

interface RuleSpec {
  name: string;
  argument?: unknown;
  /** Finishes the sentence "The field …". */
  demand: string;
  message: string | undefined;
  textual?: boolean;
  test: (value: unknown) => boolean;
}

/** On an array, the rule is about each item. */
function itemRule({ name, argument, demand, message, textual, test }: RuleSpec): FieldDecorator {
  const check: Rule['check'] = (value, _model, field) => {
    const isGood = isList(value) ? value.every(test) : test(value);
    return isGood ? undefined : (message ?? `${field.name} ${demand}`);
  };
  return fieldDecorator(name, (field) => {
    if (textual) field.textual = true;
    field.rules.push({ name, argument, check });
  });
}

/** Refuses undefined, null and `''`, and makes the column NOT NULL. The other rules skip an absent value. */
export function required(message?: string): FieldDecorator {
  return fieldDecorator('required', (field) => {
    field.required = true;
    field.requiredMessage = message;
  });
}

/** The value is at least `bound`. */
export function min(bound: Bound, message?: string): FieldDecorator {
  return boundRule('min', bound, message);
}

/** The value is at most `bound`. */
export function max(bound: Bound, message?: string): FieldDecorator {
  return boundRule('max', bound, message);
}

function boundRule(name: 'min' | 'max', bound: Bound, message: string | undefined): FieldDecorator {
  const exact = (value: unknown): string | undefined =>
    typeof value === 'bigint' || Number.isFinite(value)
      ? plainDecimal(value as number)
      : isDecimal(value)
        ? value
        : undefined;
  const timeOf = (value: unknown): number =>
    isDate(value) ? value.getTime() : typeof value === 'string' && /^\d{4}-/.test(value) ? Date.parse(value) : NaN;
  const [exactBound, timeBound] = [exact(bound), timeOf(bound)];
  if (exactBound === undefined && Number.isNaN(timeBound)) {
    throw new ModelDefinitionError(`@${name} takes a number, a bigint, a decimal or day as text, or a Date.`);
  }
  const isWithin = name === 'min' ? isAtLeast : isAtMost;
  const test = (value: unknown): boolean => {
    if (typeof value === 'number' && typeof bound === 'number') return isWithin(value, bound);
    if (exactBound === undefined) return isWithin(timeOf(value), timeBound);
    const exactValue = exact(value);
    return exactValue !== undefined && isWithin(compareDecimals(exactValue, exactBound), 0);
  };
  const shown = isDate(bound) ? bound.toISOString() : String(bound);
  return itemRule({
    name,
    argument: bound,
    demand: `must be at ${name === 'min' ? 'least' : 'most'} ${shown}`,
    message,
    test,
  });
}

/** Text has at least this many characters; an array, this many items. */
export function minlength(length: number, message?: string): FieldDecorator {
  return lengthRule('minlength', length, message);
}

/** Text has at most this many characters; an array, this many items. */
export function maxlength(length: number, message?: string): FieldDecorator {
  return lengthRule('maxlength', length, message);
}

function lengthRule(name: 'minlength' | 'maxlength', length: number, message: string | undefined): FieldDecorator {
  if (!Number.isInteger(length) || length < 0) throw new ModelDefinitionError(`@${name} takes a whole number.`);
  const [word, testText, testCount] =
    name === 'minlength' ? ['least', minLength, isAtLeast] : ['most', maxLength, isAtMost];
  const check: Rule['check'] = (value, _model, field) => {
    const isCounted = isList(value) || ArrayBuffer.isView(value);
    if (isCounted ? testCount((value as ArrayLike<unknown>).length, length) : testText(value, length)) return undefined;
    return message ?? `${field.name} must have at ${word} ${length} ${isCounted ? 'items' : 'characters'}`;
  };
  return fieldDecorator(name, (field) => {
    field.textual = true;
    field.rules.push({ name, argument: length, check });
  });
}

/** The text matches the expression. */
export function pattern(expression: RegExp | string, message?: string): FieldDecorator {
  const { source, flags } = new RegExp(expression);
  // With these flags an expression remembers where it stopped, and fails every other time.
  const stateless = new RegExp(source, flags.replace(/[gy]/g, ''));
  const test = (value: unknown): boolean => typeof value === 'string' && stateless.test(value);
  return itemRule({
    name: 'pattern',
    argument: stateless,
    demand: `must match ${stateless}`,
    message,
    textual: true,
    test,
  });
}

/** The text is an email address. */
export function email(message?: string): FieldDecorator {
  return itemRule({
    name: 'email',
    demand: 'must be an email address',
    message,
    textual: true,
    test: isEmail,
  });
}

/** The text is a URL that starts with http://, https:// or ftp://. */
export function url(message?: string): FieldDecorator {
  const test = (value: unknown): boolean => isURL(value as string, { require_protocol: true, require_tld: false });
  return itemRule({ name: 'url', demand: 'must be a URL, such as https://example.com', message, textual: true, test });
}

/** The value is one of these. Unlike the column option `values`, this puts nothing in the schema. */
export function oneOf(values: readonly unknown[], message?: string): FieldDecorator {
  if (!isList(values)) throw new ModelDefinitionError('@oneOf takes a list of values.');
  const textual = values.every((value) => typeof value === 'string');
  const demand = `must be one of: ${values.join(', ')}`;
  return itemRule({ name: 'oneOf', argument: values, demand, message, textual, test: (value) => isIn(value, values) });
}

/**
 * A rule of your own, which sees the whole model and may be asynchronous. It gives `true` or nothing for a good value,
 * and `false` or a message for a bad one.
 *
 * For example: `@validate((end: Date, trip: Trip) => end > trip.start, 'end must be after start') end!: Date;`
 */
export function validate<Value = Loose, M = Loose>(
  test: (value: Value, model: M) => boolean | string | undefined | PromiseLike<boolean | string | undefined>,
  message?: string,
): FieldDecorator {
  if (typeof test !== 'function') throw new ModelDefinitionError('@validate takes a function.');
  const check: Rule['check'] = (value, model, field) => {
    const messageFor = (outcome: unknown): string | undefined => {
      if (outcome === true || outcome === undefined) return undefined;
      return typeof outcome === 'string' && outcome !== '' ? outcome : (message ?? `${field.name} is not valid`);
    };
    const outcome = test(value as Value, model as M);
    return isPromiseLike(outcome) ? outcome.then(messageFor) : messageFor(outcome);
  };
  return fieldDecorator('validate', (field) => field.rules.push({ name: 'validate', wholeModel: true, check }));
}
