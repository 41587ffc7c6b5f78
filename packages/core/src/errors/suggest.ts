const LONGEST_NAME_SHOWN = 60;
const MOST_NAMES_LISTED = 12;

/** Quotes a name that came from the caller, short and on one line. */
export function quoteName(name: string): string {
  return JSON.stringify(name.length > LONGEST_NAME_SHOWN ? `${name.slice(0, LONGEST_NAME_SHOWN)}…` : name);
}

/** The sentence that follows "there is no such name": the nearest known name, or else the known ones. */
export function suggest(name: string, known: Iterable<string>): string {
  const names = [...known];
  let nearest: string | undefined;
  let nearestDistance = Math.min(3, Math.ceil(name.length / 3)) + 1;
  for (const candidate of names) {
    if (Math.abs(candidate.length - name.length) >= nearestDistance) continue;
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance < nearestDistance) [nearest, nearestDistance] = [candidate, distance];
  }
  if (nearest !== undefined) return `Did you mean "${nearest}"?`;
  if (names.length === 0) return 'There are none.';
  const more = names.length > MOST_NAMES_LISTED ? ', …' : '.';
  return `Use one of: ${names.slice(0, MOST_NAMES_LISTED).join(', ')}${more}`;
}

/** Counts a swap of neighbours as one edit, since that is the commonest typo. */
function editDistance(from: string, to: string): number {
  const width = to.length + 1;
  const costs: number[] = [];
  const at = (i: number, j: number): number => costs[i * width + j] ?? Infinity;
  for (let i = 0; i <= from.length; i++) {
    for (let j = 0; j <= to.length; j++) {
      if (i === 0 || j === 0) {
        costs.push(i + j);
        continue;
      }
      const swapped = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      const replaced = at(i - 1, j - 1) + (from[i - 1] === to[j - 1] ? 0 : 1);
      costs.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replaced, swapped ? at(i - 2, j - 2) + 1 : Infinity));
    }
  }
  return at(from.length, to.length);
}
