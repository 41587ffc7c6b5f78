import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';

export function start(script: string, args: readonly string[], execArgv: string[] = []): ChildProcess {
  return fork(join(__dirname, script), args, { execArgv });
}

/** Its next message. It rejects if the process ends first. */
export function answerOf<T>(child: ChildProcess): Promise<T> {
  return new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error(`${child.spawnargs.slice(1).join(' ')} ended without an answer.`));
    child.once('close', onExit).once('message', (answer) => {
      child.off('close', onExit);
      resolve(answer as T);
    });
  });
}

/** For a script that measures one thing: sends its result to the benchmark, and ends. */
export function answerWith(measure: () => Promise<unknown>): void {
  void measure().then((result) => process.send?.(result, () => process.exit()));
}
