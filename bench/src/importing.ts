// The milliseconds that a new process takes to load some modules.
import { answerWith } from './child';

answerWith(async (): Promise<number> => {
  const start = performance.now();
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- what is being timed
  for (const name of process.argv.slice(2)) require(name);
  return performance.now() - start;
});
