import { decoratedClassOf } from '../metadata/declarations';
import type { Field, ModelDraft, RelationDraft } from '../metadata/draft';
import type { ModelConstructor } from '../metadata/options';
import { registeredName } from '../metadata/registry';
import { isList } from '../values/kinds';
import { foreignKeyNames } from './naming';
import type { RelationPlan } from './plan';
import { fieldError } from './resolve-field';

export interface OtherModels {
  draftOf(modelClass: ModelConstructor): ModelDraft;
  resolve(modelClass: ModelConstructor, field: Field): Field;
}

/** Finds each relation's targets, and declares the fields for it that the class leaves implicit. */
export function linkRelations(model: ModelDraft, others: OtherModels): Map<string, RelationPlan> {
  const plans = new Map(
    [...model.relations.values()].map((declared) => [declared.name, link(model, declared, others)]),
  );
  for (const name of plans.keys()) model.fields.delete(name);
  return plans;
}

function link(model: ModelDraft, declared: RelationDraft, others: OtherModels): RelationPlan {
  const { name, kind } = declared;
  const asField = model.fields.get(name);
  const holdsKey = kind === 'belongsTo' || kind === 'referencesMany';
  if (asField && (!onlyRequiredOrHidden(asField) || (asField.required && !holdsKey))) {
    throw fieldError(
      model,
      declared,
      'is a relation, not a column. Put its other decorators on the foreign key field.',
    );
  }
  const given = declared.target();
  const isPolymorphic = kind === 'belongsTo' && isList(given) && given.length > 0;
  const targets = (isPolymorphic ? given : [given]).map((target) => modelAt(model, declared, target));
  const foreignKey = holdsKey ? declareForeignKey(model, declared, targets, others) : [];
  const discriminator = isPolymorphic ? declareDiscriminator(model, declared, targets, foreignKey) : undefined;
  if (declared.discriminator !== undefined && !isPolymorphic) {
    throw fieldError(model, declared, 'has a discriminator, so it needs a list of models: @belongsTo(() => [A, B]).');
  }
  if (asField?.required) for (const field of [...foreignKey, discriminator]) if (field) field.required = true;
  return {
    name,
    kind,
    many: kind !== 'belongsTo' && kind !== 'hasOne',
    targets: targets as [ModelConstructor],
    foreignKey,
    discriminator,
    hidden: asField?.hidden ?? false,
    declared,
  };
}

function onlyRequiredOrHidden(field: Field): boolean {
  const additions = Object.keys(field.options).length + field.rules.length + field.transforms.length;
  return (
    additions === 0 &&
    !field.key &&
    !field.readonly &&
    !(field.embedding ?? field.derivation ?? field.access ?? field.encryption ?? field.stamp)
  );
}

export function modelAt(model: { name: string }, relation: RelationDraft, target: unknown): ModelConstructor {
  if (registeredName(target) !== undefined) return decoratedClassOf(target as ModelConstructor);
  throw fieldError(model, relation, `must point to a class that has @model(), as in @${relation.kind}(() => Artist).`);
}

function declareForeignKey(
  model: ModelDraft,
  relation: RelationDraft,
  targets: readonly ModelConstructor[],
  others: OtherModels,
): Field[] {
  const isArray = relation.kind === 'referencesMany';
  let names = relation.foreignKey === undefined ? undefined : [relation.foreignKey].flat();
  for (const target of targets) {
    const { fields, name: targetName } = others.draftOf(target);
    const keys = [...fields.values()].filter((field) => field.key);
    if (keys.length === 0) throw fieldError(model, relation, `points to ${targetName}, which has no @id().`);
    if (isArray && keys.length > 1) {
      throw fieldError(model, relation, `cannot list the composite keys of ${targetName}. Use @manyToMany().`);
    }
    names ??= isArray ? [`${relation.name}Ids`] : foreignKeyNames(relation.name, keys);
    if (names.length !== keys.length || names.some((name) => model.relations.has(name))) {
      const wanted = keys.map((key) => key.name).join(', ');
      throw fieldError(
        model,
        relation,
        `needs a foreignKey field of its own for each key of ${targetName}: ${wanted}.`,
      );
    }
    for (const [position, key] of keys.entries()) {
      const field = model.field(names[position] ?? '');
      field.whole = true;
      field.array ||= isArray;
      field.references ??= () => others.resolve(target, key);
      field.settlers.push(() => foreignKeyProblem(field, others.resolve(target, key), targetName, isArray));
    }
  }
  return (names ?? []).map((name) => model.field(name));
}

export function foreignKeyProblem(field: Field, key: Field, target: string, isArray = false): string | undefined {
  if (field.transient) return 'is a foreign key, so it cannot be @transient().';
  if (field.array !== isArray) return `is a foreign key that must ${isArray ? '' : 'not '}be an array.`;
  if (key.type === undefined || field.type === key.type) return undefined;
  return `is '${field.type}', but the key ${target}.${key.name} that it refers to is '${key.type}'. Give both one type.`;
}

function declareDiscriminator(
  model: ModelDraft,
  relation: RelationDraft,
  targets: readonly ModelConstructor[],
  foreignKey: readonly Field[],
): Field {
  const names = targets.map(registeredName);
  if (new Set(names).size < names.length) {
    throw fieldError(model, relation, 'has two targets of one name. Name them apart with @model({ name }).');
  }
  const field = model.field(relation.discriminator ?? `${relation.name}Type`);
  field.textual = true;
  // A rule rather than a check in the table, so that adding a target needs no change of schema.
  field.rules.push({
    name: 'oneOf',
    argument: names,
    check: (value) =>
      names.includes(value as string) ? undefined : `${field.name} must be one of ${names.join(', ')}`,
  });
  field.settlers.push(({ type, array, transient }) =>
    type === 'string' && !array && !transient ? undefined : "holds a model's name, so it must be a stored string.",
  );
  model.indexes.push({ fields: [field, ...foreignKey].map(({ name }) => name), unique: false });
  return field;
}
