import type { JsonValue, Row } from 'decorm';
import {
  embeddedPlanOf,
  equalsStored,
  type FieldPlan,
  hydrate,
  isAbsent,
  isConcealed,
  isList,
  isRecord,
  jsonValueOf,
  keepSelected,
  loadValue,
  mapEmbedded,
  type Plan,
  planOf,
  rebase,
  type RelationPlan,
  setLoaded,
  stateOf,
  storeValue,
  valueProblem,
  type Values,
} from 'decorm/internal';

/** Whether a relation may be shown. */
type Shows = (plan: Plan, relation: RelationPlan) => boolean;

/** A value in its stored form, without the hidden fields inside it. One of another type goes as JSON would give it. */
export function valueAsJson(field: FieldPlan, value: unknown): unknown {
  if (isAbsent(value)) return null;
  if (field.embedding) return mapEmbedded(field, value, (item) => fieldsAsJson(embeddedPlanOf(field), item));
  return field.type && valueProblem(field, value) === undefined ? storeValue(field, value) : jsonValueOf(value);
}

function fieldsAsJson(plan: Plan, model: Values): Values {
  const row = stateOf(model)?.row;
  const json: Values = {};
  for (const field of plan.fields) {
    const value = model[field.name];
    if (value === undefined || isConcealed(plan, field)) continue;
    const isAsStored = row && !field.embedding && equalsStored(field, value, row);
    json[field.name] = isAsStored ? row[field.column] : valueAsJson(field, value);
  }
  return json;
}

/** A model with its loaded relations and counts, by the names of its fields. `atDepth` is told how deep each row is. */
export function modelAsJson(
  plan: Plan,
  model: Values,
  shows: Shows,
  atDepth?: (depth: number) => void,
  ancestors: readonly object[] = [],
): Values {
  atDepth?.(ancestors.length);
  const json = fieldsAsJson(plan, model);
  for (const relation of plan.relations.values()) {
    const held = model[relation.name];
    if (held === undefined || !shows(plan, relation)) continue;
    const above = [...ancestors, model];
    const one = (related: Values): Values => {
      const target = relation.targets.map(planOf).find(({ modelClass }) => related instanceof modelClass);
      const relatedPlan = target ?? planOf(relation.targets[0]);
      // A circle ends at the row that it has come back to.
      const inner = above.includes(related)
        ? fieldsAsJson(relatedPlan, related)
        : modelAsJson(relatedPlan, related, shows, atDepth, above);
      return relation.discriminator ? { $model: relatedPlan.name, ...inner } : inner;
    };
    json[relation.name] = isList(held) ? held.filter(isRecord).map(one) : isRecord(held) ? one(held) : null;
  }
  for (const [name, relation] of plan.counts) {
    if (model[name] !== undefined && shows(plan, relation)) json[name] = model[name];
  }
  return json;
}

function rowOfJson({ stored }: Plan, json: Values): Row {
  const given = stored.filter(({ name }) => json[name] !== undefined);
  return Object.fromEntries(given.map(({ name, column }) => [column, json[name] as JsonValue]));
}

/** The instance that a read on the server gave. `shape` has the query's `select` and `include`. */
export function modelOfJson(plan: Plan, json: Values, shape: Values = {}): Values {
  const model = hydrate(plan, rowOfJson(plan, json));
  const transients = plan.fields.filter(({ name, transient }) => transient && json[name] !== undefined);
  for (const field of transients) setLoaded(model, field, loadValue(field, json[field.name] as JsonValue));
  if (transients.length > 0) rebase(model);
  if (isList(shape.select))
    keepSelected(
      plan,
      model,
      plan.stored.filter(({ name }) => name in json),
    );
  for (const relation of plan.relations.values()) {
    const held = json[relation.name];
    if (held === undefined) continue;
    const scope = (shape.include as Values | undefined)?.[relation.name];
    const one = (related: unknown): Values => {
      const target = relation.targets.map(planOf).find(({ name }) => name === (related as Values).$model);
      return modelOfJson(target ?? planOf(relation.targets[0]), related as Values, isRecord(scope) ? scope : {});
    };
    setLoaded(model, relation, isList(held) ? held.map(one) : held && one(held));
  }
  for (const name of plan.counts.keys()) if (json[name] !== undefined) model[name] = json[name];
  return model;
}
