import { QueryError } from 'decorm';
import { columnValueProblem, type FieldPlan, oncePer, parseValue } from 'decorm/internal';

const withoutCodec = oncePer((field: FieldPlan): FieldPlan => ({
  ...field,
  options: { ...field.options, codec: undefined },
}));

/** The value that JSON spells in stored form. What is no such spelling is left as it is, for validation to refuse. */
export function valueOfJson(field: FieldPlan, json: unknown): unknown {
  if (json === null || !field.type) return json;
  const { codec } = field.options;
  const value = parseValue(codec ? withoutCodec(field) : field, json);
  if (!codec) return value;
  const problem = columnValueProblem(field, value, field.limits);
  if (problem) throw new QueryError(`${field.name} ${problem}.`);
  try {
    return codec.decode(value);
  } catch {
    // The codec's own error may quote the value.
    if (field.attachment)
      throw new QueryError(
        `${field.name} is an attachment, which these routes do not take. Upload it to a route of your own.`,
      );
    throw new QueryError(`${field.name} must be a value that its codec can decode.`);
  }
}
