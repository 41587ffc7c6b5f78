/** Keys tend to come in order, and then it takes no Set to see that none comes twice. */
export function isAscending(values: readonly unknown[]): boolean {
  const type = typeof values[0];
  if (type !== 'number' && type !== 'string') return values.length < 2;
  for (let i = 1; i < values.length; i++) {
    if (typeof values[i] !== type || !((values[i - 1] as number) < (values[i] as number))) return false;
  }
  return true;
}

/** Gives a value's first position in the list, or -1. Numbers in order are searched where they are, which saves a Map. */
export function positionsIn(values: readonly unknown[]): (value: unknown) => number {
  if (typeof values[0] !== 'number' || !isAscending(values)) {
    const positions = new Map<unknown, number>();
    for (let position = values.length - 1; position >= 0; position--) positions.set(values[position], position);
    return (value) => positions.get(value) ?? -1;
  }
  // Values tend to be asked for in order too.
  let low = 0;
  return (value) => {
    if (values[low] === value) return low;
    if (low + 1 < values.length && values[++low] === value) return low;
    low = 0;
    for (let high = values.length - 1; low < high;) {
      const middle = (low + high) >>> 1;
      if ((values[middle] as number) < (value as number)) low = middle + 1;
      else high = middle;
    }
    return values[low] === value ? low : -1;
  };
}

export function membershipOf(values: readonly unknown[]): (value: unknown) => boolean {
  const positionOf = positionsIn(values);
  return (value) => positionOf(value) >= 0;
}
