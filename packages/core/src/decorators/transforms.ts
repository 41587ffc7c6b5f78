import { ModelDefinitionError } from '../errors/errors';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Transform } from '../metadata/draft';
import type { Loose } from '../metadata/loose';
import { capitalized } from '../plan/naming';
import { isList } from '../values/kinds';
import { characterCount } from '../values/text';

/**
 * Cleans a value before it is validated, with each function in turn. They may be asynchronous, and never see null.
 *
 * For example: `@transform((phone) => String(phone).replaceAll(' ', '')) phone!: string;`
 */
export function transform(...steps: ((value: Loose) => unknown)[]): FieldDecorator {
  if (steps.length === 0 || !steps.every((step) => typeof step === 'function')) {
    throw new ModelDefinitionError('@transform takes one or more functions.');
  }
  return fieldDecorator('transform', (field) => field.transforms.push(...steps));
}

function textTransform(name: string, change: (text: string) => string): FieldDecorator {
  // What is not text is left for validation to refuse.
  const changeItem: Transform = (item) => (typeof item === 'string' ? change(item) : item);
  return fieldDecorator(name, (field) => {
    field.textual = true;
    field.transforms.push((value) => (isList(value) ? value.map(changeItem) : changeItem(value)));
  });
}

/** Removes white space from both ends. */
export function trim(): FieldDecorator {
  return textTransform('trim', (text) => text.trim());
}

/** Converts to lower case. */
export function lowercase(): FieldDecorator {
  return textTransform('lowercase', (text) => text.toLowerCase());
}

/** Converts to upper case. */
export function uppercase(): FieldDecorator {
  return textTransform('uppercase', (text) => text.toUpperCase());
}

/** Converts the first character to upper case and leaves the rest. */
export function capitalize(): FieldDecorator {
  return textTransform('capitalize', capitalized);
}

/** Cuts longer text to `length` characters, of which `suffix` is the last. */
export function truncate(length: number, suffix = ''): FieldDecorator {
  const kept = length - characterCount(suffix);
  if (!Number.isInteger(length) || kept < 0) {
    throw new ModelDefinitionError("@truncate's length must be a whole number, no less than that of its suffix.");
  }
  return textTransform('truncate', (text) =>
    characterCount(text) <= length ? text : [...text.slice(0, 2 * kept)].slice(0, kept).join('') + suffix,
  );
}
