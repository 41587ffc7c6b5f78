const LAST_CASED_CODE_POINT = 0x1ffff;

let variants: ReadonlyMap<string, readonly string[]> | undefined;

/** Folds one character to one, so that `_` in a pattern counts the same whether or not case is ignored. */
function fold(character: string): string {
  const upper = character.toUpperCase();
  const [lower = character] = ([...upper].length === 1 ? upper : character).toLowerCase();
  return lower;
}

/**
 * The characters that have other cases, each with all of its cases. Patterns are spelt out with these, so that ignoring
 * case depends on no database's locale or version of Unicode.
 */
export function casedCharacters(): ReadonlyMap<string, readonly string[]> {
  if (variants) return variants;
  const byFold = new Map<string, string[]>();
  for (let code = 0; code <= LAST_CASED_CODE_POINT; code++) {
    const character = String.fromCodePoint(code);
    if (!/\p{Changes_When_Casemapped}/u.test(character)) continue;
    const folded = fold(character);
    byFold.set(folded, [...(byFold.get(folded) ?? []), character]);
  }
  const groups = [...byFold.values()].filter((group) => group.length > 1);
  return (variants = new Map(groups.flatMap((group) => group.map((character) => [character, group]))));
}

export function caseVariants(character: string): readonly string[] {
  return casedCharacters().get(character) ?? [character];
}
