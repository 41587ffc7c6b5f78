import {
  aboutItem,
  blankModel,
  type Call,
  deriveOrExplain,
  Increment,
  isAbsent,
  leftToServer,
  openDrafts,
  type ParsedInput,
  readGiven,
  stampNew,
  validateSync,
  type Values,
} from 'decorm/internal';
import { isWritable } from '../wire/writable';

// The server validates again, and has the last word. These leave out what only it can judge, and asynchronous rules.

/** Refuses an invalid new row, and gives a valid one with its defaults. */
export async function validateNew(call: Call, input: ParsedInput): Promise<Values> {
  const { plan } = call;
  const [draft] = await openDrafts(call, [input]);
  const { model = {}, skip: left = [] } = draft ?? {};
  const { errors, source } = input;
  const fromRelations = [...plan.relations.values()]
    .filter(({ name }) => !isAbsent(readGiven(source, name)))
    .flatMap(({ foreignKey, discriminator }) => [...foreignKey, ...(discriminator ? [discriminator] : [])]);
  const unknowable = [...fromRelations, ...plan.fields.filter((field) => !isWritable(plan, field, 'create'))];
  const skip = [...left, ...unknowable.map(({ name }) => name)];
  stampNew(call, model);
  // A derived field may read one of those, and then has to be left to the server as well.
  const derived = skip.length > 0 ? [] : plan.derived;
  await deriveOrExplain({ ...plan, derived }, { model, errors, index: undefined }, false).catch(() => undefined);
  validateSync(plan, model, { errors, skip: [...skip, ...plan.derived.map(({ name }) => name)] });
  if (errors.found) throw aboutItem(errors.toError(plan.name), input.index);
  return model;
}

export async function validateChanges(call: Call, { values, errors, index }: ParsedInput): Promise<void> {
  const { plan } = call;
  const model = blankModel(plan, {});
  const written = plan.fields.filter(({ name }) => name in values && !(values[name] instanceof Increment));
  for (const field of plan.fields) model[field.name] = written.includes(field) ? values[field.name] : undefined;
  const needRow = plan.fields.filter(
    ({ rules }) => plan.classValidator?.wholeModel || rules.some((rule) => rule.wholeModel),
  );
  const skip = [...leftToServer(plan, model, 'update'), ...needRow.map(({ name }) => name)];
  await deriveOrExplain({ ...plan, fields: written, derived: [] }, { model, errors, index }, true).catch(
    () => undefined,
  );
  validateSync(plan, model, { errors, skip, changed: written });
  if (errors.found) throw aboutItem(errors.toError(plan.name), index);
}
