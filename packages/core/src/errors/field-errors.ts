import { setOwn } from '../values/kinds';
import { type ModelErrorDefinition, ValidationError } from './errors';

const MOST_MESSAGES_SHOWN = 10;

/** Collects what is wrong with one model, so that the caller hears of everything at once. */
export class FieldErrors {
  found: ModelErrorDefinition | undefined;

  add(path: string, rule: string, message: string): this {
    const found = (this.found ??= {});
    const rules = Object.hasOwn(found, path) ? found[path] : undefined;
    setOwn(found, path, { ...rules, [rule]: message });
    return this;
  }

  has(path: string): boolean {
    return this.found !== undefined && Object.hasOwn(this.found, path);
  }

  toError(model: string, cause?: unknown): ValidationError {
    const errors = this.found ?? {};
    const messages = Object.entries(errors).flatMap(([path, rules]) =>
      Object.entries(rules).map(([rule, text]) =>
        rule === 'unknown' || text.startsWith(path) ? text : `${path}: ${text}`,
      ),
    );
    const shown = messages.slice(0, MOST_MESSAGES_SHOWN).join('; ');
    const more = messages.length > MOST_MESSAGES_SHOWN ? `; and ${messages.length - MOST_MESSAGES_SHOWN} more` : '';
    const sentence = `${model} is invalid: ${shown}${more}`;
    return new ValidationError(/[.?!]$/.test(sentence) ? sentence : `${sentence}.`, { errors, cause });
  }

  throwIfAny(model: string): void {
    if (this.found) throw this.toError(model);
  }
}
