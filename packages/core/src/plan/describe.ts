import type { OnDelete, RelationKind } from '../metadata/draft';
import type { ModelConstructor, SortOrder } from '../metadata/options';
import type { ColumnType } from '../values/column-types';
import { deepCopy, deepFreeze } from '../values/deep';
import { declaredPlanOf, embeddedPlanOf } from './compile-plan';
import { type FieldPlan, fillsItself, isManaged, type Plan } from './plan';

/** What is declared about one field. */
export interface FieldDescription {
  readonly name: string;
  /** Undefined for a transient field. */
  readonly column: string | undefined;
  /** Undefined where nothing gives one. */
  readonly type: ColumnType | undefined;
  readonly array: boolean;
  readonly key: boolean;
  readonly nullable: boolean;
  readonly required: boolean;
  /** A create that leaves it out still stores a value. */
  readonly generated: boolean;
  /** An update cannot set it. */
  readonly readonly: boolean;
  readonly hidden: boolean;
  readonly hashed: boolean;
  readonly encrypted: boolean;
  readonly sortable: boolean;
  readonly length?: number;
  readonly precision?: number;
  readonly scale?: number;
  readonly values?: readonly (string | number)[];
  readonly description?: string;
  readonly embedded?: ModelConstructor;
  /** Decorm's own rules, such as `{ name: 'min', argument: 0 }`. */
  readonly rules: readonly { readonly name: string; readonly argument?: unknown }[];
}

/** What is declared about one relation. */
export interface RelationDescription {
  readonly name: string;
  readonly kind: RelationKind;
  readonly many: boolean;
  /** Several only for a polymorphic `@belongsTo`. */
  readonly targets: readonly ModelConstructor[];
  /** The fields of this model that hold the target's key; none where another model holds ours. */
  readonly foreignKey: readonly string[];
  readonly discriminator?: string;
  readonly onDelete?: OnDelete;
  readonly hidden: boolean;
}

/** What is declared about a model, its parents' declarations included. */
export interface ModelDescription {
  readonly name: string;
  /** Undefined with `table: false`. */
  readonly table: string | undefined;
  readonly schema?: string;
  readonly description?: string;
  readonly order?: SortOrder;
  /** The names of the key's fields. */
  readonly key: readonly string[];
  /** The name of the `@version()` field. */
  readonly version?: string;
  /** The name of the `@tenant()` field. */
  readonly tenant?: string;
  /** The name of the `@deletedAt()` field. */
  readonly deletedAt?: string;
  readonly fields: Readonly<Record<string, FieldDescription>>;
  readonly relations: Readonly<Record<string, RelationDescription>>;
  readonly indexes: readonly {
    readonly fields: readonly string[];
    readonly unique: boolean;
    readonly partial: boolean;
  }[];
}

const descriptions = new WeakMap<Plan, ModelDescription>();

/**
 * A model's metadata, frozen.
 *
 * @example
 * describeModel(User).fields.email.required; // true
 */
export function describeModel(modelClass: ModelConstructor): ModelDescription {
  const plan = declaredPlanOf(modelClass, 'describeModel');
  let description = descriptions.get(plan);
  if (!description) descriptions.set(plan, (description = deepFreeze(deepCopy(describePlan(plan)))));
  return description;
}

function describePlan(plan: Plan): ModelDescription {
  const { schema, description, order } = plan.options;
  const relations = [...plan.relations.values()].map(({ declared, foreignKey, discriminator, ...relation }) => ({
    ...relation,
    foreignKey: foreignKey.map((field) => field.name),
    discriminator: discriminator?.name,
    onDelete: declared.onDelete,
  }));
  return {
    name: plan.name,
    table: plan.table,
    schema,
    description,
    order,
    key: plan.keys.map((field) => field.name),
    version: plan.version?.name,
    tenant: plan.tenant?.name,
    deletedAt: plan.deletedAt?.name,
    fields: Object.fromEntries(plan.fields.map((field) => [field.name, describeField(field)])),
    relations: Object.fromEntries(relations.map((relation) => [relation.name, relation])),
    indexes: plan.indexes.map(({ fields, unique, where }) => ({ fields, unique, partial: where !== undefined })),
  };
}

function describeField(field: FieldPlan): FieldDescription {
  const { name, type, key, nullable, required, hidden, options, limits } = field;
  return {
    name,
    column: field.transient ? undefined : field.column,
    type,
    array: field.array || field.embedding?.shape === 'array',
    key,
    nullable,
    required,
    generated: fillsItself(field),
    readonly: field.readonly || isManaged(field),
    hidden,
    hashed: field.seal !== undefined,
    encrypted: field.encryption !== undefined,
    sortable:
      options.sortable !== false && !hidden && !field.encryption && !field.transient && type !== 'json' && !field.array,
    length: limits.length,
    precision: limits.precision,
    scale: limits.scale,
    values: field.allowedValues,
    description: options.description,
    embedded: field.embedding && embeddedPlanOf(field).modelClass,
    rules: field.rules.map((rule) => ({ name: rule.name, argument: rule.argument })),
  };
}
