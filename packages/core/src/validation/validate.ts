import type { FieldErrors } from '../errors/field-errors';
import { AlreadySealed } from '../model/already-hashed';
import { embeddedItems } from '../model/embedding';
import { hasPlainType, valueProblem } from '../model/field-values';
import { holdsSealedValue, stateOf } from '../model/instance-state';
import { embeddedPlanOf } from '../plan/compile-plan';
import { type FieldPlan, fillsItself, type Plan } from '../plan/plan';
import { VALUE_TYPES } from '../values/column-types';
import { compileCopier, type CopyStep } from '../values/copier';
import { DEEPEST_NESTING } from '../values/deep';
import { isAbsent, isList, isPromiseLike, type Values } from '../values/kinds';
import { oncePer } from '../values/once';
import { runClassValidator, runClassValidatorSync } from './class-validator';

export interface ValidationRun {
  readonly errors: FieldErrors;
  /** Paths to leave alone, with everything under them. */
  readonly skip?: readonly string[];
  /** In an update, the fields that change. Of the others, only the rules that read the whole model are run. */
  readonly changed?: readonly FieldPlan[];
}

interface Walk extends ValidationRun {
  /** Where asynchronous rules go; absent when they are to be left out. */
  readonly pending?: PromiseLike<unknown>[];
  readonly model: Values;
  readonly path: string;
  readonly ancestors: readonly object[];
}

/** Adds what is wrong to `run.errors`. It gives a promise only when some rule is asynchronous. */
export function validate(plan: Plan, model: Values, run: ValidationRun): Promise<unknown> | undefined {
  const pending: PromiseLike<unknown>[] = [];
  try {
    checkModel(plan, walkOf(model, run, pending));
  } catch (error) {
    void Promise.allSettled(pending);
    throw error;
  }
  return pending.length > 0 ? Promise.all(pending) : undefined;
}

export function validateSync(plan: Plan, model: Values, run: ValidationRun): void {
  checkModel(plan, walkOf(model, run, undefined));
}

const NO_ANCESTORS: readonly object[] = Object.freeze([]);

function walkOf(model: Values, { errors, skip, changed }: ValidationRun, pending: Walk['pending']): Walk {
  return { errors, skip, changed, pending, model, path: '', ancestors: NO_ANCESTORS };
}

function isSkipped({ skip }: Walk, path: string): boolean {
  return skip?.some((skipped) => path === skipped || path.startsWith(`${skipped}.`)) ?? false;
}

/** Stands in for the list of settled fields where there is no class-validator, and so nothing is listed. */
const UNLISTED: Values = {};

function checkModel(plan: Plan, walk: Walk): void {
  const { classValidator } = plan;
  const settled = checkerOf(plan)(walk.model, classValidator ? {} : UNLISTED, walk);
  if (classValidator) askClassValidator(plan, walk, settled, classValidator.wholeModel);
}

function askClassValidator(plan: Plan, walk: Walk, settled: Values, wholeModel: boolean): void {
  const { model, changed } = walk;
  const counts = (path: string): boolean => {
    const [name = ''] = path.split('.');
    if (Object.hasOwn(settled, name) || plan.relations.has(name) || isSkipped(walk, walk.path + path)) return false;
    return (
      !changed ||
      changed.some((field) => field.name === name) ||
      (wholeModel && plan.fieldsByName.get(name)?.transient !== true)
    );
  };
  const run = { errors: walk.errors, path: walk.path, counts };
  if (walk.pending) walk.pending.push(runClassValidator(model, run));
  else runClassValidatorSync(model, run);
}

/** Checks each field, and lists those that class-validator should leave alone. */
const checkerOf = oncePer((plan: Plan) =>
  compileCopier(
    plan.fields.map((field): CopyStep<Walk> => {
      const { name } = field;
      const check = compileCheck(field);
      return {
        from: name,
        to: name,
        convert(value: unknown, _settled, walk) {
          const isSettled = (walk.skip && isSkipped(walk, walk.path + name)) || !check(value, walk.model, walk);
          return isSettled && plan.classValidator ? true : undefined;
        },
      };
    }),
  ),
);

/** The check gives false when the field holds nothing that further rules should judge. */
function compileCheck(field: FieldPlan): (value: unknown, model: Values, walk: Walk) => boolean {
  const { name, seal, required, nullable, allowedValues, embedding, rules, limits } = field;
  const isFilled = fillsItself(field);
  const type = hasPlainType(field) ? VALUE_TYPES[field.type] : undefined;
  const report = (walk: Walk, rule: string, message: string | undefined): void =>
    void (message === undefined || walk.errors.add(walk.path + name, rule, message));
  const refuse = (walk: Walk, rule: string, problem: string | undefined): void =>
    report(walk, rule, problem && `${name} ${problem}`);

  return (value, model, walk) => {
    if (seal && value instanceof AlreadySealed) {
      refuse(walk, 'hash', typeof value.text === 'string' ? seal.sealedProblem(value.text) : 'must be a string');
      return false;
    }
    if (seal && holdsSealedValue(model, field)) return false;
    if (value === undefined && (isFilled || wasNotSelected(field, model))) return false;
    const isChanged = walk.changed?.includes(field) ?? true;
    if (isAbsent(value) || (value === '' && required)) {
      if (isChanged && !nullable) report(walk, 'required', field.requiredMessage ?? `${name} is required`);
      return true;
    }

    if (isChanged) {
      const problem = type ? type.problem(value, limits) : valueProblem(field, value);
      if (problem) {
        refuse(walk, 'type', problem);
        return true;
      }
      if (seal) refuse(walk, 'hash', seal.problem(value as string));
      if (allowedValues && !isAllowed(field, value))
        refuse(walk, 'values', `must be one of: ${allowedValues.join(', ')}`);
      if (embedding) checkEmbedded(field, value, walk);
    }
    for (const rule of rules) {
      if (!isChanged && !rule.wholeModel) continue;
      const outcome = rule.check(value, model, field);
      if (isPromiseLike(outcome)) awaitRule(walk, outcome, report.bind(undefined, walk, rule.name));
      else report(walk, rule.name, outcome);
    }
    return true;
  };
}

function isAllowed({ array, allowedValues = [] }: FieldPlan, value: unknown): boolean {
  return (array && isList(value) ? value : [value]).every((item) => allowedValues.includes(item as string));
}

function awaitRule<T>({ pending }: Walk, outcome: PromiseLike<T>, report: (message: T) => void): void {
  if (pending) pending.push(outcome.then(report));
  else outcome.then(undefined, () => undefined);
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
      const inner = { model: item, changed: undefined, path: `${path}${step}.`, ancestors: [...walk.ancestors, item] };
      checkModel(embeddedPlanOf(field), { ...walk, ...inner });
    }
  }
}
