import { sha256Hex } from '../values/digest';
import { utf8Length } from '../values/text';

/** PostgreSQL cuts longer names without a word, which could make two of them one. */
const LONGEST_IDENTIFIER = 63;

export function snakeCase(name: string): string {
  return name
    .replace(/([\p{Ll}\d])(\p{Lu})/gu, '$1_$2')
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1_$2')
    .toLowerCase();
}

export function capitalized(text: string): string {
  return text.replace(/^./u, (first) => first.toUpperCase());
}

/** Names a constraint or index. `variant` tells apart those that share their columns. */
export function constraintName(table: string, columns: readonly string[], suffix: string, variant?: unknown): string {
  const stem = [table, ...columns].join('_');
  if (variant === undefined && utf8Length(`${stem}_${suffix}`) <= LONGEST_IDENTIFIER) return `${stem}_${suffix}`;
  const ending = `_${sha256Hex(JSON.stringify([stem, variant])).slice(0, 8)}_${suffix}`;
  const characters = [...stem];
  while (utf8Length(characters.join('') + ending) > LONGEST_IDENTIFIER) characters.pop();
  return characters.join('') + ending;
}

export function identifierProblem(name: unknown): string | undefined {
  if (typeof name !== 'string' || name === '' || name.includes('\0') || name === '__proto__') {
    return 'is not a usable name';
  }
  return utf8Length(name) > LONGEST_IDENTIFIER ? `is longer than ${LONGEST_IDENTIFIER} bytes` : undefined;
}

/** The default fields for a key: `artistId`, or for a composite one `orderShop` and `orderNumber`. */
export function foreignKeyNames(stem: string, keys: readonly { name: string }[]): string[] {
  return keys.map((key) => stem + (keys.length === 1 ? 'Id' : capitalized(key.name)));
}

export function camelCase(name: string): string {
  return snakeCase(name).replace(/_(.)/gu, (_match, letter: string) => letter.toUpperCase());
}
