import {
  type ArgumentMetadata,
  type ValidationError,
  ValidationPipe,
  type ValidationPipeOptions,
} from '@nestjs/common';
import type { ModelConstructor, ModelErrorDefinition } from 'decorm';
import { FieldErrors, isAbsent, isRecord, type Plan, planOf, registeredName, stateOf } from 'decorm/internal';
import { checkBody } from './check-body';
import { readBody } from './read-body';

/** A ValidationPipe as its subclasses see it. */
interface Pipe {
  readonly expectedType?: unknown;
  readonly isTransformEnabled: boolean;
  readonly validatorOptions: ValidationPipeOptions;
  readonly transformOptions?: ValidationPipeOptions['transformOptions'];
  exceptionFactory(errors: ValidationError[]): unknown;
  toValidate(metadata: ArgumentMetadata): boolean;
  transform: (this: Pipe, value: unknown, metadata: ArgumentMetadata) => Promise<unknown>;
}

/** An undeclared key is part of its error's path, and may hold any number of dots. */
const DEEPEST_PATH = 32;

let isTaught = false;

/**
 * Lets every ValidationPipe judge a model by all that it declares. The other way, describing Decorm's fields to
 * class-validator, would make each write run them a second time, as that library's metadata is global.
 */
export function teachValidationPipe(): void {
  if (isTaught) return;
  isTaught = true;
  const prototype = ValidationPipe.prototype as unknown as Pipe;
  const { transform } = prototype;
  prototype.transform = function (value, metadata) {
    const metatype = (this.expectedType ?? metadata.metatype) as ModelConstructor;
    // A path's parameter of a model's type is a key, for which a later pipe will load the row.
    const isKey = metadata.type === 'param' && metadata.data !== undefined;
    return registeredName(metatype) !== undefined && !isKey && this.toValidate({ ...metadata, metatype })
      ? transformModel(this, planOf(metatype), value, metadata.data ?? metadata.type)
      : transform.call(this, value, metadata);
  };
}

async function transformModel(pipe: Pipe, plan: Plan, value: unknown, argument: string): Promise<unknown> {
  const { whitelist, forbidNonWhitelisted, stopAtFirstError } = pipe.validatorOptions;
  const refusal = (found: ModelErrorDefinition): unknown => pipe.exceptionFactory(treeOf(found, stopAtFirstError));
  const given = value ?? {};
  if (!isRecord(given)) throw await refusal({ [argument]: { isObject: `${argument} must be an object` } });
  const state = stateOf(given);
  if (state?.row) return value;

  const errors = new FieldErrors();
  const body = readBody(plan, given, {
    errors,
    undeclared: whitelist ? (forbidNonWhitelisted ? 'refuse' : 'strip') : 'keep',
    convertsText: pipe.transformOptions?.enableImplicitConversion === true,
  });
  const cleaned = await checkBody(plan, body, { errors, isLeftOut: leftOutBy(pipe.validatorOptions) });
  if (errors.found) throw await refusal(errors.found);
  // A copy of what an earlier pipe built would take its initialisers for input.
  if (state) return value;
  if (pipe.isTransformEnabled) return new plan.modelClass({ ...body, ...cleaned });
  return isAbsent(value) ? value : body;
}

function leftOutBy(options: ValidationPipeOptions): ((value: unknown) => boolean) | undefined {
  const { skipMissingProperties, skipUndefinedProperties, skipNullProperties } = options;
  if (skipMissingProperties || (skipUndefinedProperties && skipNullProperties)) return isAbsent;
  return skipUndefinedProperties ? (value) => value === undefined : undefined;
}

/** The errors as class-validator gives them, which is what an `exceptionFactory` expects. */
function treeOf(found: ModelErrorDefinition, firstOnly = false): ValidationError[] {
  const roots: ValidationError[] = [];
  const nodes = new Map<string, ValidationError>();
  for (const [path, rules] of Object.entries(found)) {
    let [siblings, node, reached]: [ValidationError[], ValidationError | undefined, string] = [roots, undefined, ''];
    for (const property of path.split('.', DEEPEST_PATH)) {
      node = nodes.get((reached += `.${property}`));
      if (!node) {
        nodes.set(reached, (node = { property, children: [] }));
        siblings.push(node);
      }
      siblings = node.children ?? [];
    }
    if (node) node.constraints = Object.fromEntries(Object.entries(rules).slice(0, firstOnly ? 1 : undefined));
  }
  return roots;
}
