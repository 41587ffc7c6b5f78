import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Field, ModelDraft } from '../metadata/draft';
import { storeValue } from '../model/field-values';
import { sha256Hex } from '../values/digest';
import { canonicalJson } from '../values/json';
import { isAbsent, isList, type Values } from '../values/kinds';
import { requireType } from './fixed-type';

/** What `@composed()` takes. */
export interface ComposedOptions {
  /** Joined on as the first part. */
  prefix?: string;
  /** Joined on as the last part. */
  suffix?: string;
  /** Leaves out the parts that are null or `''`. Otherwise they keep their place, empty. */
  skipEmpty?: boolean;
  /** Stores the SHA-256 of the joined text, in hex. */
  hash?: boolean;
}

/**
 * Joins the values of other fields, on create and on every update. As a key, it makes those fields read-only.
 *
 * For example: `@id() @composed(['country', 'number'], '-') plate!: string;`
 */
export function composed(fields: readonly string[], separator = '_', options: ComposedOptions = {}): FieldDecorator {
  return composedBy('composed', fields, separator, options, (part, value) => {
    // The stored form, so that '1.5' on create and '1.50' on update give one text.
    const stored = storeValue(part, value);
    return typeof stored === 'string' ? stored : stored === null ? '' : canonicalJson(stored);
  });
}

/** Like `@composed()`, but joins the fields' names. With `skipEmpty` it says which of them have a value. */
export function composedFromKeys(
  fields: readonly string[],
  separator = '_',
  options: ComposedOptions = {},
): FieldDecorator {
  return composedBy('composedFromKeys', fields, separator, options, (part) => part.name);
}

function composedBy(
  decorator: string,
  names: readonly string[],
  separator: string,
  options: ComposedOptions,
  textOf: (part: Field, value: unknown) => string,
): FieldDecorator {
  checkOptions(`@${decorator}`, options, ['prefix', 'suffix', 'skipEmpty', 'hash'], ModelDefinitionError);
  if (!isList(names) || names.length === 0 || typeof separator !== 'string') {
    throw new ModelDefinitionError(`@${decorator} takes a list of field names, then a separator, then options.`);
  }
  return fieldDecorator(decorator, (field, model) => {
    requireType(field, decorator, 'string');
    model.afterDeclarations.push(() => declareParts(field, model, names, options));
    const compute = (values: Values): string => {
      const parts = names
        .map((name) => model.field(name))
        .filter(({ name }) => !options.skipEmpty || !(isAbsent(values[name]) || values[name] === ''))
        .map((part) => textOf(part, values[part.name]));
      const text = [options.prefix, ...parts, options.suffix].filter((part) => part !== undefined).join(separator);
      return options.hash ? sha256Hex(text) : text;
    };
    field.derivation = { from: names, compute };
    field.settlers.push(() => {
      const unusable = names.map((name) => model.field(name)).find(isUnusablePart);
      return unusable && `cannot be composed from ${unusable.name}, which is hashed, transient or set by the store.`;
    });
  });
}

function declareParts(field: Field, model: ModelDraft, names: readonly string[], options: ComposedOptions): void {
  for (const part of names.map((name) => model.field(name))) {
    part.lastResortType = 'string';
    if (!field.key) continue;
    part.readonly = true;
    if (!options.skipEmpty) part.options = { ...part.options, nullable: false };
  }
}

function isUnusablePart({ seal, transient, increment, stamp, options }: Field): boolean {
  const isSetLater =
    increment || stamp?.onChange !== undefined || (options.dbDefault ?? options.dbGenerated) !== undefined;
  return seal !== undefined || transient || isSetLater;
}
