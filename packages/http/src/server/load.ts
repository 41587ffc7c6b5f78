import { QueryError } from 'decorm';
import { callOf, compileShape, heldFieldsOf, isConcealed, loadInto, type Plan, type Values } from 'decorm/internal';
import type { Operation } from '../wire/operation';
import { valueOfJson } from '../wire/read-value';
import { keyOf, listOf, objectOf, partOfQuery } from './arguments';
import type { Visit } from './service';

/** The relations of rows that a client holds, by the foreign keys that they have now. */
export async function load(visit: Visit, plan: Plan, { rows, filter }: Operation): Promise<Values[]> {
  const { service } = visit;
  const shape = partOfQuery(service, plan, filter, ['include']);
  const given = listOf('rows', rows).map((row) => objectOf('A row', row));
  visit.countRows(given.length);
  const relations = [...plan.relations.values()].filter(({ name }) => (shape.include as Values | undefined)?.[name]);
  const held = relations.flatMap(heldFieldsOf);
  const hidden = held.filter((field) => isConcealed(plan, field));
  const taken = [...plan.keys, ...held].filter((field) => !isConcealed(plan, field));
  const models = given.map((row): Values =>
    Object.fromEntries(
      taken.flatMap((field) => (field.name in row ? [[field.name, valueOfJson(field, row[field.name])]] : [])),
    ),
  );

  const repository = service.repositoryOf(plan);
  // What belongs to a row is shown only to a caller who may read the row.
  if (hidden.length > 0 || relations.some(({ foreignKey }) => foreignKey.length === 0)) {
    const absent = plan.keys.find(({ name }) => given.some((row) => row[name] === undefined));
    if (absent)
      throw new QueryError(`Loading that relation takes the key of each ${plan.name}, and one has none. Select it.`);
    const keys = given.map((row) => keyOf(plan, plan.keys.length === 1 ? row[plan.keys[0]?.name ?? ''] : row));
    for (const [position, stored] of (await repository.readAll(keys)).entries())
      for (const { name } of hidden) (models[position] as Values)[name] = stored[name];
  }
  await callOf(repository, 'read', []).start((call) => loadInto(call, models, compileShape(call.vantage, shape)));
  return models.map((model) => service.found(plan, model));
}
