import type { FieldErrors } from '../errors/field-errors';
import { AlreadySealed } from '../model/already-hashed';
import { embeddedItems } from '../model/embedding';
import { valueProblem } from '../model/field-values';
import { holdsSealedValue, stateOf } from '../model/instance-state';
import { embeddedPlanOf } from '../plan/compile-plan';
import { type FieldPlan, fillsItself, type Plan } from '../plan/plan';
import { DEEPEST_NESTING } from '../values/deep';
import { isAbsent, isList, isPromiseLike, type Values } from '../values/kinds';
import { runClassValidator, runClassValidatorSync } from './class-validator';

export interface ValidationRun {
  readonly errors: FieldErrors;
  /** Paths to leave alone, with everything under them. */
  readonly skip?: readonly string[];
  /** In an update, the fields that change. Of the others, only the rules that read the whole model are run. */
  readonly changed?: ReadonlySet<string>;
}

interface Walk extends ValidationRun {
  /** Where asynchronous rules go; absent when they are to be left out. */
  readonly pending?: PromiseLike<unknown>[];
  readonly path: string;
  readonly ancestors: readonly object[];
}

/** Adds what is wrong to `run.errors`. It gives a promise only when some rule is asynchronous. */
export function validate(plan: Plan, model: Values, run: ValidationRun): Promise<unknown> | undefined {
  const pending: PromiseLike<unknown>[] = [];
  try {
    checkModel(plan, model, { ...run, pending, path: '', ancestors: [] });
  } catch (error) {
    void Promise.allSettled(pending);
    throw error;
  }
  return pending.length > 0 ? Promise.all(pending) : undefined;
}

export function validateSync(plan: Plan, model: Values, run: ValidationRun): void {
  checkModel(plan, model, { ...run, path: '', ancestors: [] });
}

function isSkipped({ skip }: Walk, path: string): boolean {
  return skip?.some((skipped) => path === skipped || path.startsWith(`${skipped}.`)) ?? false;
}

function checkModel(plan: Plan, model: Values, walk: Walk): void {
  const settled = new Set<string>();
  for (const field of plan.fields) {
    if (isSkipped(walk, walk.path + field.name) || !checkField(field, model, walk)) settled.add(field.name);
  }
  if (!plan.classValidator) return;
  const { changed } = walk;
  const { wholeModel } = plan.classValidator;
  const counts = (path: string): boolean => {
    const [name = ''] = path.split('.');
    if (settled.has(name) || plan.relations.has(name) || isSkipped(walk, walk.path + path)) return false;
    return !changed || changed.has(name) || (wholeModel && plan.fieldsByName.get(name)?.transient !== true);
  };
  const run = { errors: walk.errors, path: walk.path, counts };
  if (walk.pending) walk.pending.push(runClassValidator(model, run));
  else runClassValidatorSync(model, run);
}

/** Gives false when the field holds nothing that further rules should judge. */
function checkField(field: FieldPlan, model: Values, walk: Walk): boolean {
  const value = model[field.name];
  const path = walk.path + field.name;
  const isChanged = walk.changed?.has(field.name) ?? true;
  const refuse = (rule: string, problem: string): void => void walk.errors.add(path, rule, `${field.name} ${problem}`);

  if (field.seal && value instanceof AlreadySealed) {
    const problem = typeof value.text === 'string' ? field.seal.sealedProblem(value.text) : 'must be a string';
    if (problem) refuse('hash', problem);
    return false;
  }
  if (holdsSealedValue(model, field)) return false;
  if (value === undefined && (fillsItself(field) || wasNotSelected(field, model))) return false;
  if (isAbsent(value) || (value === '' && field.required)) {
    if (isChanged && !field.nullable)
      walk.errors.add(path, 'required', field.requiredMessage ?? `${field.name} is required`);
    return true;
  }

  if (isChanged) {
    const problem = valueProblem(field, value);
    if (problem) {
      refuse('type', problem);
      return true;
    }
    const sealProblem = field.seal?.problem(value as string);
    if (sealProblem) refuse('hash', sealProblem);
    const { allowedValues } = field;
    const items = field.array && isList(value) ? value : [value];
    if (allowedValues && !items.every((item) => allowedValues.includes(item as string))) {
      refuse('values', `must be one of: ${allowedValues.join(', ')}`);
    }
    if (field.embedding) checkEmbedded(field, value, walk);
  }
  for (const rule of field.rules) {
    if (!isChanged && !rule.wholeModel) continue;
    const report = (message: string | undefined): void =>
      void (message === undefined || walk.errors.add(path, rule.name, message));
    const outcome = rule.check(value, model, field);
    if (!isPromiseLike(outcome)) report(outcome);
    else if (walk.pending) walk.pending.push(outcome.then(report));
    else outcome.then(undefined, () => undefined);
  }
  return true;
}

function wasNotSelected(field: FieldPlan, model: Values): boolean {
  const row = stateOf(model)?.row;
  return row !== undefined && row[field.column] === undefined;
}

function checkEmbedded(field: FieldPlan, value: unknown, walk: Walk): void {
  const path = walk.path + field.name;
  for (const [item, step] of embeddedItems(field, value)) {
    if (walk.ancestors.length >= DEEPEST_NESTING || walk.ancestors.includes(item)) {
      walk.errors.add(
        path,
        'type',
        `${field.name} must not contain itself or nest more than ${DEEPEST_NESTING} levels deep`,
      );
    } else {
      const inner = { ...walk, changed: undefined, path: `${path}${step}.`, ancestors: [...walk.ancestors, item] };
      checkModel(embeddedPlanOf(field), item, inner);
    }
  }
}
