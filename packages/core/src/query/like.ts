import { caseVariants } from './case-variants';

/** Any text, any one character, or one of the characters listed. */
export type LikeToken = '%' | '_' | readonly string[];

export function escapeLike(text: string): string {
  return text.replace(/[%_\\]/g, '\\$&');
}

export function endsInEscape(pattern: string): boolean {
  return pattern.replace(/\\./gsu, '').endsWith('\\');
}

export function likeTokens({ op, pattern }: { op: 'like' | 'ilike'; pattern: string }): LikeToken[] {
  return Array.from(pattern.matchAll(/(%+)|(_)|\\?(.)/gsu), ([, any, one, character = '']) =>
    any ? '%' : one ? '_' : op === 'ilike' ? caseVariants(character) : [character],
  );
}

/** Only the last `%` is ever gone back to, so the time is at most the pattern's length times the text's. */
export function matchesLike(tokens: readonly LikeToken[], text: string): boolean {
  const characters = [...text];
  let [token, position, lastAny, resumeAt] = [0, 0, -1, 0];
  while (position < characters.length) {
    const wanted = tokens[token];
    if (wanted === '%') {
      [lastAny, resumeAt] = [token++, position];
    } else if (wanted === '_' || wanted?.includes(characters[position] as string)) {
      token++;
      position++;
    } else if (lastAny < 0) {
      return false;
    } else {
      [token, position] = [lastAny + 1, ++resumeAt];
    }
  }
  return token + (tokens[token] === '%' ? 1 : 0) === tokens.length;
}
