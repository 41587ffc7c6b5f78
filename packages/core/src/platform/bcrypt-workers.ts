import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type bcrypt from 'bcryptjs';

type Task = { text: string; cost: number } | { text: string; hash: string };

interface Job {
  task: Task;
  resolve(result: string | boolean | Promise<string | boolean>): void;
}

const MOST_WORKERS = Math.min(4, availableParallelism());
const IDLE_MILLISECONDS = 10_000;

// Inline, so that there is no second file for a bundler to lose.
const WORKER_SOURCE = `
  const { parentPort, workerData } = require('node:worker_threads');
  const bcrypt = require(workerData);
  parentPort.on('message', ({ text, cost, hash }) =>
    parentPort.postMessage(hash === undefined ? bcrypt.hashSync(text, cost) : bcrypt.compareSync(text, hash)));
`;

const waiting: Job[] = [];
const idle: BcryptWorker[] = [];
let workerCount = 0;
let workersWork = true;

/** Hashes or compares on a worker thread, so that the event loop keeps turning. */
function runBcrypt(task: Task): Promise<string | boolean> {
  return new Promise((resolve) => {
    waiting.push({ task, resolve });
    dispatch();
  });
}

function dispatch(): void {
  while (waiting.length > 0 && (!workersWork || idle.length > 0 || workerCount < MOST_WORKERS)) {
    const worker = workersWork ? (idle.pop() ?? spawn()) : undefined;
    const job = waiting.shift() as Job;
    if (worker) worker.start(job);
    else job.resolve(runHere(job.task));
  }
}

async function runHere(task: Task): Promise<string | boolean> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- most processes need it only in their workers
  const { compare, hash } = require('bcryptjs') as typeof bcrypt;
  return 'hash' in task ? compare(task.text, task.hash) : hash(task.text, task.cost);
}

function spawn(): BcryptWorker | undefined {
  try {
    return new BcryptWorker(require.resolve('bcryptjs'));
  } catch {
    // In a bundle there is no bcryptjs file for a worker to load; the main thread gives the same result.
    workersWork = false;
    return undefined;
  }
}

class BcryptWorker {
  readonly #thread: Worker;
  #job: Job | undefined;
  #retirement: NodeJS.Timeout | undefined;

  constructor(bcryptPath: string) {
    this.#thread = new Worker(WORKER_SOURCE, { eval: true, workerData: bcryptPath, execArgv: [] });
    workerCount++;
    this.#thread.on('message', (result: string | boolean) => this.#finish(result));
    this.#thread.on('error', () => {
      workersWork = false;
      if (this.#job) waiting.unshift(this.#job);
      dispatch();
    });
  }

  start(job: Job): void {
    clearTimeout(this.#retirement);
    this.#job = job;
    this.#thread.ref();
    this.#thread.postMessage(job.task);
  }

  #finish(result: string | boolean): void {
    this.#job?.resolve(result);
    this.#job = undefined;
    this.#thread.unref();
    this.#retirement = setTimeout(() => this.#retire(), IDLE_MILLISECONDS).unref();
    idle.push(this);
    dispatch();
  }

  #retire(): void {
    idle.splice(idle.indexOf(this), 1);
    workerCount--;
    void this.#thread.terminate();
  }
}

export function bcryptHash(text: string, cost: number): Promise<string> {
  return runBcrypt({ text, cost }) as Promise<string>;
}

export function bcryptCompare(text: string, hash: string): Promise<boolean> {
  return runBcrypt({ text, hash }) as Promise<boolean>;
}
