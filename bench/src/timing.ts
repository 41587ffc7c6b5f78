const RUN_IN_MILLISECONDS = 30;

/** Microseconds a job, over about that many milliseconds. */
export async function timeOf(job: (n: number) => unknown, milliseconds: number): Promise<number> {
  let n = 0;
  // The turn before this one may still be collecting its garbage, and the reset has made the server plan anew.
  for (const end = performance.now() + RUN_IN_MILLISECONDS; performance.now() < end;) await job(n++);
  const start = performance.now();
  let [count, elapsed] = [0, 0];
  // The clock is read rarely, since reading it costs a tenth of the quickest job.
  for (let stretch = 1; elapsed < milliseconds; stretch = Math.ceil(count / 4)) {
    for (const end = count + stretch; count < end; count++) await job(n++);
    elapsed = performance.now() - start;
  }
  return (1000 * elapsed) / count;
}
