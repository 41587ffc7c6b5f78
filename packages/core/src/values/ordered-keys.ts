/** Keys tend to come in order, and then it takes no Set to see that none comes twice. */
export function isAscending(values: readonly unknown[]): boolean {
  const type = typeof values[0];
  if (type !== 'number' && type !== 'string') return values.length < 2;
  for (let i = 1; i < values.length; i++) {
    if (typeof values[i] !== type || !((values[i - 1] as number) < (values[i] as number))) return false;
  }
  return true;
}

/** Tells whether a value is in the list. Numbers in order are searched where they are, which saves building a Set. */
export function membershipOf(values: readonly unknown[]): (value: unknown) => boolean {
  if (typeof values[0] !== 'number' || !isAscending(values)) {
    const set = new Set(values);
    return (value) => set.has(value);
  }
  // Values tend to be asked for in order too.
  let low = 0;
  return (value) => {
    if (values[low] === value) return true;
    if (low + 1 < values.length && values[++low] === value) return true;
    low = 0;
    for (let high = values.length - 1; low < high;) {
      const middle = (low + high) >>> 1;
      if ((values[middle] as number) < (value as number)) low = middle + 1;
      else high = middle;
    }
    return values[low] === value;
  };
}
