import type { ModelConstructor } from '../metadata/options';
import { constructBare } from '../model/instance-state';
import type { ColumnType } from '../values/column-types';
import { jsonProblem } from '../values/json';
import { isList, type Values } from '../values/kinds';
import { declaredPlanOf, embeddedPlanOf } from './compile-plan';
import { type FieldPlan, fillsItself, isManaged, type Plan } from './plan';

const SCHEMAS: Readonly<Record<ColumnType, Values>> = {
  string: { type: 'string' },
  uuid: { type: 'string', format: 'uuid' },
  integer: { type: 'integer' },
  float: { type: 'number' },
  bigint: { type: 'string', pattern: '^-?\\d+$' },
  decimal: { type: 'string', pattern: '^[+-]?\\d+(\\.\\d+)?$' },
  boolean: { type: 'boolean' },
  timestamp: { type: 'string', format: 'date-time' },
  date: { type: 'string', format: 'date' },
  json: {},
  bytes: { type: 'string', contentEncoding: 'base64' },
};

/** The embedded models met so far, by the name under which `$defs` holds them. */
type Definitions = Map<Plan, { name: string; schema?: Values }>;

/**
 * The JSON Schema (draft 2020-12) of a model's JSON, with the rules that it can express. Hidden fields are `writeOnly`,
 * and those that Decorm or the database computes are `readOnly`.
 */
export function jsonSchema(modelClass: ModelConstructor): Record<string, unknown> {
  const definitions: Definitions = new Map();
  const schema = objectSchema(declaredPlanOf(modelClass, 'jsonSchema'), definitions);
  const $defs = Object.fromEntries([...definitions.values()].map(({ name, schema: inner }) => [name, inner]));
  const whole = {
    $schema: 'https://json-schema.org/draft/2020-12/schema',
    ...schema,
    ...(definitions.size > 0 && { $defs }),
  };
  return JSON.parse(JSON.stringify(whole)) as Values;
}

function objectSchema(plan: Plan, definitions: Definitions): Values {
  const initial = constructBare(plan.modelClass);
  const mustBeGiven = (field: FieldPlan): boolean =>
    !field.nullable && !fillsItself(field) && initial[field.name] === undefined;
  const related = [...plan.relations.keys(), ...plan.counts.keys()].map((name) => [name, {}] as const);
  const own = plan.fields.map((field) => [field.name, fieldSchema(field, definitions)] as const);
  return {
    title: plan.name,
    description: plan.options.description,
    type: 'object',
    properties: Object.fromEntries([...own, ...related]),
    required: plan.fields.filter(mustBeGiven).map((field) => field.name),
    additionalProperties: plan.extras !== undefined || plan.options.unknown === 'drop',
  };
}

function fieldSchema(field: FieldPlan, definitions: Definitions): Values {
  const { options } = field;
  const schema = field.embedding ? embeddedSchema(field, definitions) : valueSchema(field);
  const orNull = (): Values => {
    if (typeof schema.type !== 'string')
      return Object.keys(schema).length > 0 ? { anyOf: [schema, { type: 'null' }] } : schema;
    return { ...schema, type: [schema.type, 'null'], enum: isList(schema.enum) ? [...schema.enum, null] : undefined };
  };
  return {
    ...(field.nullable ? orNull() : schema),
    description: options.description,
    default: !field.hidden && jsonProblem(options.default) === undefined ? options.default : undefined,
    readOnly: isManaged(field) || undefined,
    writeOnly: field.hidden || undefined,
  };
}

function valueSchema(field: FieldPlan): Values {
  // With a codec, the column's type says nothing of the field's.
  const item: Values = { ...(field.type && !field.options.codec && SCHEMAS[field.type]) };
  const whole: Values = field.array ? { type: 'array', items: item } : item;
  const isText = field.type === 'string';
  const tighten = (target: Values, keyword: string, limit: number): void => {
    target[keyword] = (keyword.startsWith('min') ? Math.max : Math.min)(
      limit,
      (target[keyword] as number | undefined) ?? limit,
    );
  };
  if (field.allowedValues) item.enum = field.allowedValues;
  if (isText && field.limits.length !== undefined) item.maxLength = field.limits.length;
  if (isText && field.required && !field.array) item.minLength = 1;
  for (const { name, argument } of field.rules) {
    if (name === 'email' || name === 'url') item.format = name === 'url' ? 'uri' : 'email';
    if (name === 'oneOf' && jsonProblem(argument) === undefined) item.enum = argument;
    // A schema's pattern has no flags.
    if (name === 'pattern' && ['', 'u'].includes((argument as RegExp).flags))
      item.pattern = (argument as RegExp).source;
    if (typeof argument !== 'number') continue;
    const bound = name.slice(0, 3);
    if (name === bound && (item.type === 'integer' || item.type === 'number')) tighten(item, `${bound}imum`, argument);
    if (name !== bound && (field.array || isText)) tighten(whole, bound + (field.array ? 'Items' : 'Length'), argument);
  }
  return whole;
}

function embeddedSchema(field: FieldPlan, definitions: Definitions): Values {
  const plan = embeddedPlanOf(field);
  let definition = definitions.get(plan);
  if (!definition) {
    const isTaken = [...definitions.values()].some(({ name }) => name === plan.name);
    definitions.set(plan, (definition = { name: isTaken ? `${plan.name}${definitions.size}` : plan.name }));
    definition.schema = objectSchema(plan, definitions);
  }
  const one = { $ref: `#/$defs/${encodeURIComponent(definition.name)}` };
  const list = { type: 'array', items: one };
  const shapes = {
    one,
    array: list,
    map: { type: 'object', additionalProperties: one },
    either: { anyOf: [one, list] },
  };
  return shapes[field.embedding?.shape ?? 'one'];
}
