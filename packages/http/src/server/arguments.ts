import { type Key, QueryError } from 'decorm';
import {
  aboutItem,
  checkOptions,
  countOf,
  isList,
  isPlainObject,
  kindOf,
  parseGuarded,
  parseKey,
  type Plan,
  type Values,
} from 'decorm/internal';
import { valueOfJson } from '../wire/read-value';
import type { Service, Visit } from './service';

const SELECTION = ['fields', 'include', 'withCount', 'maxIncluded'];

export function listOf(member: string, json: unknown): readonly unknown[] {
  if (isList(json)) return json;
  throw new QueryError(`"${member}" takes an array, not ${kindOf(json)}.`);
}

export function objectOf(subject: string, json: unknown): Values {
  if (isPlainObject(json)) return json;
  throw new QueryError(`${subject} must be an object, not ${kindOf(json)}.`);
}

export function requireKey({ keys, name }: Plan): void {
  if (keys.length === 0) throw new QueryError(`${name} has no key. Reach its rows by a filter.`);
}

export function keyOf(plan: Plan, json: unknown): Key {
  requireKey(plan);
  const parts = plan.keys.map((field): [string, unknown] => {
    const part = plan.keys.length === 1 ? json : objectOf(`The key of ${plan.name}`, json)[field.name];
    return [field.name, part === undefined ? part : valueOfJson(field, part)];
  });
  const key = parts.length === 1 ? parts[0]?.[1] : Object.fromEntries(parts);
  parseKey(plan, key);
  return key as Key;
}

export function keysOf(visit: Visit, plan: Plan, json: unknown): Key[] {
  const keys = listOf('keys', json);
  visit.countRows(keys.length);
  return keys.map((key, position) => {
    try {
      return keyOf(plan, key);
    } catch (error) {
      throw aboutItem(error, position);
    }
  });
}

/** The JSON of a key that a path spells. The values of several fields have commas between them. */
export function keyOfStep(plan: Plan, step: string): unknown {
  requireKey(plan);
  const texts = (plan.keys.length === 1 ? [step] : step.split(',')).map(decodeStep);
  if (texts.length !== plan.keys.length)
    throw new QueryError(`The key of ${plan.name} is ${plan.keys.map(({ name }) => `<${name}>`).join(',')}.`);
  const parts = plan.keys.map(({ name, type }, position): [string, unknown] => {
    const text = texts[position] ?? '';
    if (type === 'boolean' && /^(true|false)$/.test(text)) return [name, text === 'true'];
    const isNumber = (type === 'integer' || type === 'float') && /^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(text);
    return [name, isNumber ? Number(text) : text];
  });
  return parts.length === 1 ? parts[0]?.[1] : Object.fromEntries(parts);
}

export function decodeStep(step: string): string {
  try {
    return decodeURIComponent(step);
  } catch {
    throw new QueryError('The path has a % that is not followed by the bytes of a character. Percent-encode it.');
  }
}

/** `method` is one of those that `parseQuery` reads for. The rows that it finds go through `service.found`. */
export function queryOf(service: Service, plan: Plan, filter: unknown, method = 'find', isRead = true): Values {
  const { maxIncluded, ...given } = filter === undefined ? {} : objectOf('A filter', filter);
  // A write has been made by the time that its result could be measured.
  const guard = Object.assign(service.guard(), { measuresResults: isRead });
  const query = parseGuarded(guard, plan, given, method);
  const most = maxIncluded === undefined ? Infinity : countOf('maxIncluded', maxIncluded);
  if (query.include !== undefined) query.maxIncluded = Math.min(most, service.limits.includedRows);
  return query;
}

/** A filter that may have only some of a query's options. */
export function partOfQuery(
  service: Service,
  plan: Plan,
  filter: unknown,
  known: readonly string[],
  isRead = true,
): Values {
  checkOptions(`This filter of ${plan.name}`, filter, known, QueryError);
  const query = queryOf(service, plan, filter, 'find', isRead);
  if ((filter as Values | undefined)?.limit === undefined) delete query.limit;
  return query;
}

/** The arguments that say what to give of the rows that a call names: none, for the whole rows. */
export function shapeOf(service: Service, plan: Plan, filter: unknown, isRead = false): Values[] {
  const shape = partOfQuery(service, plan, filter, isRead ? [...SELECTION, 'deleted'] : SELECTION, isRead);
  return Object.keys(shape).length > 0 ? [shape] : [];
}
