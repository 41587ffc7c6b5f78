import { ModelDefinitionError } from '../errors/errors';
import type { ModelDraft } from '../metadata/draft';
import { identifierProblem } from './naming';
import type { FieldPlan, Plan } from './plan';
import { fieldError } from './resolve-field';

const MODEL_MEMBERS = ['hasErrors', 'hasErrorsAsync', 'equals', 'hash', 'serialize', 'toJSON', '__model'];

export function isMemberOfEveryModel(name: string): boolean {
  return MODEL_MEMBERS.includes(name) || name in Object.prototype;
}

/** A field named like a method would hide that method on every instance. */
export function checkMemberNames(model: ModelDraft): void {
  for (const name of [...model.fields.keys(), ...model.relations.keys()]) {
    if (isMemberOfEveryModel(name)) {
      throw fieldError(
        model,
        { name },
        `has the name of a member that every model has. Rename the field, and keep its column with @column({ name: '${name}' }).`,
      );
    }
  }
}

/** Refuses declarations that are each fine but contradict one another. */
export function checkPlan(plan: Plan): void {
  const columns = new Map<string, string>();
  for (const field of plan.fields) {
    const problem = fieldProblem(plan, field);
    if (problem) throw fieldError(plan, field, problem);
    if (field.transient) continue;
    // SQLite ignores case in names.
    const other = columns.get(field.column.toLowerCase());
    if (other)
      throw fieldError(plan, field, `has the same column as ${other}. Give one another with @column({ name }).`);
    columns.set(field.column.toLowerCase(), field.name);
  }
  for (const [decorator, flag] of [
    ['@version()', 'guardsWrites'],
    ['@extras()', 'extras'],
    ['@tenant()', 'holdsTenant'],
    ['@deletedAt()', 'marksDeletion'],
  ] as const) {
    const names = plan.fields.filter((field) => field[flag]).map((field) => field.name);
    if (names.length > 1) {
      throw new ModelDefinitionError(`${plan.name} has ${decorator} on ${names.join(' and ')}. Keep only one.`);
    }
  }
}

function fieldProblem(plan: Plan, field: FieldPlan): string | undefined {
  const sources = [field.generate ?? (field.increment || undefined), field.derivation, field.stamp, field.seal];
  if ([...sources, field.options.dbGenerated].filter((source) => source !== undefined).length > 1) {
    return 'gets its value in two ways. Keep one of the decorators or options that generate, derive, stamp or hash it.';
  }
  if (field.transient && (field.key || field.stamp || field.seal || field.increment)) {
    return 'is @transient(), so it cannot also be a key, a stamp or a hash.';
  }
  if (field.increment && (!field.key || plan.keys.length > 1)) {
    return "is incremented, which only a model's single key can be. Add @id(), or use @generated(fn).";
  }
  if (field.embedding && (field.type !== 'json' || field.options.codec)) {
    return "is embedded, and so stored as 'json'. Remove its type or codec.";
  }
  if (field.transient) return undefined;
  const nameProblem = identifierProblem(field.column);
  return nameProblem && `has a column name that ${nameProblem}. Choose another with @column({ name }).`;
}

/** What works on a row would silently not work inside one, so it is refused. */
export function checkEmbeddable(plan: Plan): void {
  if (plan.isScoped || plan.ruled.length + plan.encrypted.length + plan.attached.length > 0) {
    throw new ModelDefinitionError(
      `${plan.name} is embedded in another model, where @access, @tenant, @deletedAt, @encrypted and @attachment cannot work. Put them on the field that embeds it, or on that model.`,
    );
  }
  const field = plan.fields.find((candidate) => candidate.seal ?? candidate.stamp ?? candidate.increment);
  const isUnique = plan.table === undefined && plan.indexes.some((index) => index.unique);
  const what = field
    ? `the hash, stamp or increment of "${field.name}"`
    : plan.handlers.length > 0
      ? 'handlers'
      : (isUnique || plan.checks.length > 0) && '@unique or @check';
  if (what) {
    throw new ModelDefinitionError(
      `${plan.name} is embedded in another model, where ${what} cannot work. Move that to the model that has the table.`,
    );
  }
}
