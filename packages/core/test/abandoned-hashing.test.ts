// A bulk write that is bound to fail begins no further hash.
import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { hash } from 'decorm';
import { failureOf, numbered, tables } from '../../../test/support/callers';

const ROWS = Array.from({ length: 200 }, (_row, i) => ({ password: `word ${i}` }));

test.each<any>([
  ['its signal', 'AbortError', ({ controller }) => controller.abort()],
  ['a failed hash', 'RangeError', () => Promise.reject(new RangeError())],
  ['closing the Database', 'ConnectionError', ({ close }) => close()],
  ["its transaction's failure", 'TransactionError', ({ giveUp }) => giveUp(new RangeError())],
])('%s stops it', async (_cause, name, stop) => {
  const controller = new AbortController();
  let [count, giveUp, stopping, writing]: any[] = [0];
  const hasher = {
    async hash(text) {
      const isTenth = ++count === 10;
      await nextTurn();
      if (isTenth) stopping = Promise.resolve(stop({ controller, close, giveUp }));
      await (isTenth ? stopping : stopping?.catch(() => undefined));
      return text;
    },
    verify: () => true,
  };
  const [users, db] = await tables('memory', numbered('User', { password: [hash({ hasher })] }));
  const close = AsyncResource.bind(() => db.close({ timeout: 1 }));
  const write = () => (writing = users.createAll(ROWS, { signal: controller.signal }));
  await failureOf(db.transaction(() => Promise.race([write(), new Promise((_resolve, reject) => (giveUp = reject))])));
  expect(await failureOf(writing)).toBe(name);
  for (let turn = 0; turn < 100; turn++) await nextTurn();
  expect(count).toBeLessThan(20);
});
