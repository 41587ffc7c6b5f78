import { decoratedClassOf } from '../metadata/declarations';
import type { Field, ModelDraft, RelationDraft } from '../metadata/draft';
import type { ModelConstructor } from '../metadata/options';
import { registeredName } from '../metadata/registry';
import { capitalized } from './naming';
import type { RelationPlan } from './plan';
import { fieldError } from './resolve-field';

export interface OtherModels {
  draftOf(modelClass: ModelConstructor): ModelDraft;
  resolve(modelClass: ModelConstructor, field: Field): Field;
}

/** Finds each relation's target, and declares the foreign keys that the class leaves implicit. */
export function linkRelations(model: ModelDraft, others: OtherModels): Map<string, RelationPlan> {
  const plans = new Map<string, RelationPlan>();
  const decorated: string[] = [];
  for (const relation of model.relations.values()) {
    const asField = model.fields.get(relation.name);
    if (asField && !onlyRequiredOrHidden(asField)) {
      throw fieldError(
        model,
        relation,
        'is a relation, not a column. Put its other decorators on the foreign key field.',
      );
    }
    decorated.push(relation.name);
    const target = targetOf(model, relation);
    const foreignKey = declareForeignKey(model, relation, target, others);
    if (asField?.required) for (const field of foreignKey) field.required = true;
    plans.set(relation.name, { ...relation, target, foreignKey, hidden: asField?.hidden ?? false });
  }
  for (const name of decorated) model.fields.delete(name);
  return plans;
}

function onlyRequiredOrHidden(field: Field): boolean {
  const additions = Object.keys(field.options).length + field.rules.length + field.transforms.length;
  return additions === 0 && !field.key && !field.readonly && !field.embedding && !field.derivation;
}

function targetOf(model: ModelDraft, relation: RelationDraft): ModelConstructor {
  const target = decoratedClassOf(relation.target());
  if (registeredName(target) !== undefined) return target as ModelConstructor;
  throw fieldError(model, relation, 'must point to a class that has @model(), as in @belongsTo(() => Artist).');
}

function declareForeignKey(
  model: ModelDraft,
  relation: RelationDraft,
  target: ModelConstructor,
  others: OtherModels,
): Field[] {
  const targetDraft = others.draftOf(target);
  const keys = [...targetDraft.fields.values()].filter((field) => field.key);
  if (keys.length === 0) throw fieldError(model, relation, `points to ${targetDraft.name}, which has no @id().`);
  const defaults = keys.map((key) => relation.name + (keys.length === 1 ? 'Id' : capitalized(key.name)));
  const names = relation.foreignKey === undefined ? defaults : [relation.foreignKey].flat();
  if (names.length !== keys.length || names.includes(relation.name)) {
    const wanted = keys.map((key) => key.name).join(', ');
    throw fieldError(
      model,
      relation,
      `needs a foreignKey field of its own for each key of ${targetDraft.name}: ${wanted}.`,
    );
  }
  return keys.map((key, position) => {
    const field = model.field(names[position] ?? '');
    field.whole = true;
    field.references = () => others.resolve(target, key);
    field.settlers.push(({ type, transient }) => {
      const wanted = others.resolve(target, key).type;
      if (transient) return 'is a foreign key, so it cannot be @transient().';
      if (wanted === undefined || type === wanted) return undefined;
      return `is '${type}', but the key ${targetDraft.name}.${key.name} that it refers to is '${wanted}'. Give both one type.`;
    });
    return field;
  });
}
