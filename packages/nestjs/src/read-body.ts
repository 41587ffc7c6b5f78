import { QueryError } from 'decorm';
import {
  DEEPEST_NESTING,
  embeddedPlanOf,
  type FieldErrors,
  type FieldPlan,
  isDeclared,
  isList,
  isRecord,
  mapEmbedded,
  parseValue,
  type Plan,
  setOwn,
  targetNamedBy,
  type Values,
} from 'decorm/internal';

export interface BodyReading {
  readonly errors: FieldErrors;
  /** What becomes of a key that the model neither declares nor collects. */
  readonly undeclared: 'keep' | 'strip' | 'refuse';
  /** Numbers and booleans may come as text, as in a query string. */
  readonly convertsText: boolean;
}

/** A copy of a body with the values that JSON can only spell, such as Dates and bigints, in its nested models too. */
export function readBody(plan: Plan, body: Values, reading: BodyReading, path: readonly string[] = []): Values {
  const { errors, undeclared } = reading;
  const values: Values = {};
  if (path.length > DEEPEST_NESTING) {
    errors.add(path.join('.'), 'type', `must not nest more than ${DEEPEST_NESTING} levels deep`);
    return values;
  }
  for (const [key, given] of Object.entries(body)) {
    if (given === undefined) continue;
    const field = plan.fieldsByName.get(key);
    const relation = plan.relations.get(key);
    const related = relation && targetNamedBy(relation, body);
    const readNested = (inner: Plan, item: unknown, step: string): unknown =>
      isRecord(item) ? readBody(inner, item, reading, [...path, key + step]) : item;
    if (related) {
      values[key] = isList(given)
        ? given.map((item, position) => readNested(related, item, `.${position}`))
        : readNested(related, given, '');
    } else if (field?.embedding) {
      values[key] = mapEmbedded(field, given, (item, step) => readNested(embeddedPlanOf(field), item, step));
    } else if (field?.type && !plan.classTransformer?.input.has(key)) {
      values[key] = spelledValue(field, reading.convertsText ? fromText(field, given) : given);
    } else if (undeclared === 'keep' || plan.extras || isDeclared(plan, key)) {
      setOwn(values, key, given);
    } else if (undeclared === 'refuse') {
      errors.add([...path, key].join('.'), 'whitelistValidation', `property ${key} should not exist`);
    }
  }
  return values;
}

/** What spells no value stays as it is, for validation to refuse. */
function spelledValue(field: FieldPlan, given: unknown): unknown {
  try {
    return parseValue(field, given);
  } catch (error) {
    if (error instanceof QueryError) return given;
    throw error;
  }
}

function fromText(field: FieldPlan, given: unknown): unknown {
  if (field.array && isList(given)) return given.map((item) => (isList(item) ? item : fromText(field, item)));
  if (typeof given !== 'string') return given;
  if (field.type === 'boolean') return given === 'true' || given === 'false' ? given === 'true' : given;
  const isNumber = (field.type === 'integer' || field.type === 'float') && /^-?\d+(\.\d+)?$/.test(given);
  return isNumber ? Number(given) : given;
}
