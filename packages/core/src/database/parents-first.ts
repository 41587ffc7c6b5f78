/** Orders items so that each comes after those it depends on, and otherwise as given. Circles are left as they are. */
export function parentsFirst<T>(items: readonly T[], parentsOf: (item: T) => readonly T[]): T[] {
  const ordered: T[] = [];
  const seen = new Set<T>();
  for (const start of items) {
    // A stack of our own, since a chain of rows can be longer than the call stack.
    const path = seen.has(start) ? [] : [start];
    seen.add(start);
    for (let item = path.at(-1); item !== undefined; item = path.at(-1)) {
      const parent = parentsOf(item).find((candidate) => !seen.has(candidate));
      if (parent === undefined) {
        ordered.push(item);
        path.pop();
      } else {
        seen.add(parent);
        path.push(parent);
      }
    }
  }
  return ordered;
}
