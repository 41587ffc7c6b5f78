import { ClassSerializerInterceptor } from '@nestjs/common';
import type { ModelConstructor } from 'decorm';
import {
  embeddedPlanOf,
  isBytes,
  isList,
  isObject,
  isPlainObject,
  jsonValueOf,
  mapValues,
  type Plan,
  planOf,
  registeredName,
  type Values,
} from 'decorm/internal';

interface Serializer {
  transformToPlain: (this: Serializer, source: unknown, options: { type?: unknown }) => unknown;
}

let isTaught = false;

/** class-transformer knows neither `toJSON` nor `@hidden`. Mending its result keeps its groups and versions working. */
export function teachSerializer(): void {
  if (isTaught) return;
  isTaught = true;
  const prototype = ClassSerializerInterceptor.prototype as unknown as Serializer;
  const { transformToPlain } = prototype;
  prototype.transformToPlain = function (source, options) {
    return mended(transformToPlain.call(this, source, options), source, modelPlanOf(options.type));
  };
}

function modelPlanOf(type: unknown): Plan | undefined {
  return registeredName(type) === undefined ? undefined : planOf(type as ModelConstructor);
}

/** Walks the result beside what it was made from, looking for models. */
function mended(plain: unknown, source: unknown, expected?: Plan): unknown {
  if (isList(plain)) {
    const sources = source instanceof Set ? [...(source as Set<unknown>)] : isList(source) ? source : [];
    return plain.map((item, position) => mended(item, sources[position], expected));
  }
  if (!isPlainObject(plain) || !isObject(source)) return plain;
  const plan = modelPlanOf(source.constructor) ?? expected;
  if (plan) return mendedModel(plan, plain, source);
  return mapValues(plain, (value, key) => {
    if (!isObject(value)) return value;
    return mended(value, source instanceof Map ? (source.get(key) as unknown) : source[key]);
  });
}

function mendedModel(plan: Plan, plain: Values, source: Values): Values {
  for (const { name, hidden } of plan.members) {
    const key = plan.classTransformer?.exposed.get(name) ?? name;
    if (hidden) delete plain[key];
    else if (Object.hasOwn(plain, key)) plain[key] = mendedMember(plan, name, plain[key], source[name]);
  }
  return plain;
}

function mendedMember(plan: Plan, name: string, plain: unknown, source: unknown): unknown {
  const field = plan.fieldsByName.get(name);
  if (field?.embedding?.shape === 'map' && isPlainObject(plain) && isObject(source))
    return mapValues(plain, (item, key) => mended(item, source[key], embeddedPlanOf(field)));
  if (!field || field.embedding) return mended(plain, source, field && embeddedPlanOf(field));
  // Bytes and attachments come out of class-transformer as objects that mean nothing.
  const isMangled = isObject(plain) && (field.attachment !== undefined || [source].flat().some(isBytes));
  return jsonValueOf(isMangled ? source : mended(plain, source));
}
