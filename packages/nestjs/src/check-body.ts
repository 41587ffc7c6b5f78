import {
  clean,
  constructBare,
  type FieldErrors,
  type FieldPlan,
  fillsItself,
  heldFieldsOf,
  isAbsent,
  isManaged,
  leftToServer,
  oncePer,
  type Plan,
  readUndeclared,
  readValue,
  validate,
  type Values,
} from 'decorm/internal';

export interface BodyCheck {
  readonly errors: FieldErrors;
  /** Given for a body that holds only changes: whether a value counts as left out. */
  readonly isLeftOut: ((value: unknown) => boolean) | undefined;
}

/** Cleans and validates a body as a create would, as far as that is possible without one. Gives the cleaned fields. */
export async function checkBody(plan: Plan, body: Values, { errors, isLeftOut }: BodyCheck): Promise<Values> {
  const reading = { errors, path: '', ancestors: [] };
  readUndeclared(plan, body, reading);
  const given = plan.fields.filter((field) => Object.hasOwn(body, field.name) && isJudged(field));
  const values = Object.fromEntries(
    given.map((field) => [field.name, readValue(plan, field, body, reading)]).filter(([, one]) => one !== undefined),
  ) as Values;
  await clean(plan, values);

  const model = Object.assign(constructBare(plan.modelClass), values);
  const later = isLeftOut ? plan.fields.filter(({ name }) => isLeftOut(values[name])) : filledLater(plan, body, model);
  const skip = [...later, ...plan.fields.filter((field) => !isJudged(field))].map(({ name }) => name);
  // A rule that reads the whole model expects the defaults.
  for (const { name, options } of later) if (typeof options.default !== 'function') model[name] ??= options.default;
  await validate(isLeftOut ? fieldByField(plan) : plan, model, { errors, skip });
  return values;
}

function isJudged(field: FieldPlan): boolean {
  return !isManaged(field) && !field.attachment;
}

/** The absent fields that a default, a handler, the context or a nested row may yet fill. */
function filledLater(plan: Plan, body: Values, model: Values): FieldPlan[] {
  const byHandlers = leftToServer(plan, model, 'create');
  const byRelations = [...plan.relations.values()].filter(({ name }) => !isAbsent(body[name])).flatMap(heldFieldsOf);
  return plan.fields.filter((field) => {
    const value = model[field.name];
    const isGenerated = field.increment || field.generate !== undefined;
    if (isGenerated || byHandlers.includes(field.name) || byRelations.includes(field)) return isAbsent(value);
    return value === undefined && fillsItself(field);
  });
}

/** Rules that read other fields cannot judge a part of a row. The write runs them on the whole. */
const fieldByField = oncePer((plan: Plan): Plan => ({
  ...plan,
  fields: plan.fields.map((field) => ({ ...field, rules: field.rules.filter(({ wholeModel }) => !wholeModel) })),
  classValidator: plan.classValidator?.wholeModel ? undefined : plan.classValidator,
}));
