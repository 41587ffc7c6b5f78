import { setTimeout as sleep } from 'node:timers/promises';

/** Repeats a check until it stops throwing, for what a server does in its own time. */
export async function eventually(check, attempts = 500) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await check();
    } catch (error) {
      if (attempt === attempts) throw error;
      await sleep(20);
    }
  }
}
