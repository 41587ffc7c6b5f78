/** Keys tend to come in order, and then it takes no Set to see that none comes twice. */
export function isAscending(values: readonly unknown[]): boolean {
  const type = typeof values[0];
  if (type !== 'number' && type !== 'string') return values.length < 2;
  for (let i = 1; i < values.length; i++) {
    if (typeof values[i] !== type || !((values[i - 1] as number) < (values[i] as number))) return false;
  }
  return true;
}
