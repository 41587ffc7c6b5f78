import { qualifiedName } from '../adapter/columns';
import type {
  Field,
  HandlerEntry,
  IndexDraft,
  ModelDraft,
  RelationDraft,
  RelationKind,
  RulesByOperation,
} from '../metadata/draft';
import type { ModelConstructor, ModelOptions } from '../metadata/options';
import type { ClassTransformerPlan } from '../validation/class-transformer';
import type { ClassValidatorPlan } from '../validation/class-validator';

export type FieldPlan = Readonly<Field>;

export interface RelationPlan {
  readonly name: string;
  readonly kind: RelationKind;
  readonly many: boolean;
  /** Several only for a polymorphic `@belongsTo`. */
  readonly targets: readonly [ModelConstructor, ...ModelConstructor[]];
  /** The fields of this model that hold the target's key; none where the other side holds ours. */
  readonly foreignKey: readonly FieldPlan[];
  /** The field of this model that names the target's model. */
  readonly discriminator?: FieldPlan;
  readonly hidden: boolean;
  readonly declared: RelationDraft;
}

/** A model's metadata, checked and sorted once so that no call has to read decorators. */
export interface Plan {
  readonly modelClass: ModelConstructor;
  readonly name: string;
  readonly options: Readonly<ModelOptions>;
  /** Undefined for a value object or base class. */
  readonly table: string | undefined;
  readonly fields: readonly FieldPlan[];
  readonly fieldsByName: ReadonlyMap<string, FieldPlan>;
  readonly stored: readonly FieldPlan[];
  readonly keys: readonly FieldPlan[];
  readonly version: FieldPlan | undefined;
  readonly extras: FieldPlan | undefined;
  /** Each comes after those it reads. */
  readonly derived: readonly FieldPlan[];
  /** Those that a create may leave to a default, a generator or the store's numbering. */
  readonly filled: readonly FieldPlan[];
  readonly stamped: readonly FieldPlan[];
  readonly sealed: readonly FieldPlan[];
  readonly relations: ReadonlyMap<string, RelationPlan>;
  /** The relations to many, by the name that `withCount` gives their number. */
  readonly counts: ReadonlyMap<string, RelationPlan>;
  /** All that an instance may hold: fields, relations and their counts. */
  readonly members: readonly { readonly name: string; readonly hidden: boolean }[];
  /** Undefined where the rows are open to all. */
  readonly access: Readonly<RulesByOperation> | undefined;
  /** The fields that have access rules of their own. */
  readonly ruled: readonly FieldPlan[];
  readonly tenant: FieldPlan | undefined;
  readonly deletedAt: FieldPlan | undefined;
  /** A call may reach only some of its rows: it has rules, a tenant or soft delete. */
  readonly isScoped: boolean;
  readonly encrypted: readonly FieldPlan[];
  readonly attached: readonly FieldPlan[];
  readonly indexes: readonly IndexDraft[];
  readonly checks: ModelDraft['checks'];
  readonly handlers: readonly HandlerEntry[];
  readonly classValidator: ClassValidatorPlan | undefined;
  readonly classTransformer: ClassTransformerPlan | undefined;
  /** Some input has to be transformed before it is validated. */
  readonly cleansInput: boolean;
  /** A derived field or a rule reads fields that an update may not bring, or only Decorm can compare its values. */
  readonly needsWholeRow: boolean;
}

/** Decorm or the database computes it, so a value in the input is ignored. */
export function isManaged(field: FieldPlan): boolean {
  return field.stamp !== undefined || field.derivation !== undefined || field.options.dbGenerated !== undefined;
}

/** A create that leaves it out still stores a value. */
export function fillsItself(field: FieldPlan): boolean {
  const { options } = field;
  const hasDefault = options.default !== undefined || options.dbDefault !== undefined;
  return (
    hasDefault || field.increment || field.holdsTenant === true || field.generate !== undefined || isManaged(field)
  );
}

/** Whether the table has a foreign key constraint for it. */
export function isConstraint(relation: RelationPlan): boolean {
  return relation.kind === 'belongsTo' && relation.discriminator === undefined;
}

/** The fields of the relation's own model that say which rows it leads to. */
export function heldFieldsOf({ foreignKey, discriminator }: RelationPlan): readonly FieldPlan[] {
  return discriminator ? [...foreignKey, discriminator] : foreignKey;
}

/** Whether JSON leaves the field or relation out, by `@hidden()` or class-transformer's `@Exclude()`. */
export function isConcealed(plan: Plan, { name, hidden }: { name: string; hidden: boolean }): boolean {
  return hidden || plan.classTransformer?.isExcluded(name) === true;
}

/** Two models may share a table, and what refers to one then refers to the other. */
export function tableIdentity({ table, name, options }: Plan): string {
  return qualifiedName({ name: table ?? name, schema: options.schema });
}

/** The fields of a unique index, in front of which a model that has a tenant puts that. */
export function uniqueFieldsOf({ tenant }: Plan, { fields, unique, acrossTenants }: IndexDraft): readonly string[] {
  return tenant && unique && !acrossTenants && !fields.includes(tenant.name) ? [tenant.name, ...fields] : fields;
}
