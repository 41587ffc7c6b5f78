/** Does `work` for each item, at most `lanes` at a time. After a failure it begins no more. */
export async function inLanes<T>(
  items: readonly T[],
  lanes: number,
  work: (item: T, position: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const runLane = async (): Promise<void> => {
    try {
      while (next < items.length) await work(items[next] as T, next++);
    } finally {
      next = items.length;
    }
  };
  await Promise.all(Array.from({ length: Math.min(lanes, items.length) }, runLane));
}
