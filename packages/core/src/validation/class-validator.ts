import type * as classValidator from 'class-validator';
import type { FieldErrors } from '../errors/field-errors';
import { lineage } from '../metadata/declarations';
import type { ModelDraft } from '../metadata/draft';
import type { ColumnType } from '../values/column-types';
import { isAbsent } from '../values/kinds';
import { LIBRARY_RULES } from './library-rules';
import { getMetadataStorage, ValidationTypes, validator } from './rule-functions';

export interface ClassValidatorPlan {
  /** A custom or conditional decorator may look at other fields. */
  readonly wholeModel: boolean;
}

type Metadata = ReturnType<classValidator.MetadataStorage['getTargetValidationMetadatas']>[number];

const IMPLIED_TYPES: ReadonlyMap<string, ColumnType> = new Map([
  ['isInt', 'integer'],
  ['isBoolean', 'boolean'],
  ['isDate', 'timestamp'],
]);
const TEXT_RULES = new Set(['isString', 'isEmail', 'isUrl', 'isUuid', 'isLength', 'minLength', 'maxLength', 'matches']);

/** Makes a field of each property that has a class-validator decorator, and takes the types that they imply. */
export function adoptClassValidator(model: ModelDraft): ClassValidatorPlan | undefined {
  const storage = getMetadataStorage();
  const all = new Set(
    lineage(model.modelClass).flatMap((owner) =>
      storage.getTargetValidationMetadatas(owner as () => unknown, '', false, false),
    ),
  );
  if (all.size === 0) return undefined;
  let wholeModel = false;
  for (const metadata of all) {
    const { propertyName, name = '', each } = metadata;
    if (model.relations.has(propertyName)) continue;
    const isGetter = propertyName in model.modelClass.prototype;
    wholeModel ||= isGetter || readsOtherFields(metadata);
    if (isGetter) continue;
    const field = model.field(propertyName);
    if (TEXT_RULES.has(name)) field.textual = true;
    else if (IMPLIED_TYPES.has(name)) field.impliedType ??= IMPLIED_TYPES.get(name);
    else continue;
    if (each && field.options.type !== 'json') field.array = true;
  }
  return { wholeModel };
}

function readsOtherFields(metadata: Metadata): boolean {
  if ((metadata as { validateIf?: unknown }).validateIf !== undefined) return true;
  const { CUSTOM_VALIDATION, CONDITIONAL_VALIDATION } = ValidationTypes;
  const isOpenEnded = metadata.type === CUSTOM_VALIDATION || metadata.type === CONDITIONAL_VALIDATION;
  return isOpenEnded && !LIBRARY_RULES.has(metadata.name ?? '');
}

export interface ClassValidatorRun {
  readonly errors: FieldErrors;
  readonly path: string;
  /** Whether an error at this path, which starts at the model, counts. */
  counts(path: string): boolean;
}

const OPTIONS = { forbidUnknownValues: false, validationError: { target: false } };

export function runClassValidatorSync(model: object, run: ClassValidatorRun): void {
  report(validator().validateSync(model, OPTIONS), run);
}

export async function runClassValidator(model: object, run: ClassValidatorRun): Promise<void> {
  report(await validator().validate(model, OPTIONS), run);
}

function report(found: readonly classValidator.ValidationError[], run: ClassValidatorRun, parent = ''): void {
  for (const error of found) {
    const path = parent + error.property;
    if (!run.counts(path)) continue;
    for (const [rule, message] of Object.entries(error.constraints ?? {})) {
      // A nested object that was left out is loaded as null, and must not fail then for having passed before.
      if (rule !== 'nestedValidation' || !isAbsent(error.value)) run.errors.add(run.path + path, rule, message);
    }
    report(error.children ?? [], run, `${path}.`);
  }
}
