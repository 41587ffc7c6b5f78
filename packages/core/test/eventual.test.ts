import { answered, atOnce, attempt } from '../src/values/eventual';

const failure = new Error('refused');
const fail = () => {
  throw failure;
};

test('an answer is a promise to all, and a value at once only where there was no wait', async () => {
  for (const value of [undefined, null, 0, []]) {
    expect(atOnce(answered(() => value))).toBe(value);
    await expect(answered(() => value)).resolves.toBe(value);
  }
  await expect(atOnce(answered(() => Promise.resolve(1)))).resolves.toBe(1);
  await expect(atOnce(answered(() => 1).then((value) => value + 1))).resolves.toBe(2);
  await expect(atOnce(answered(fail))).rejects.toBe(failure);
});

test('attempt hands on the failure of the work, early or late, and not that of the next step', async () => {
  const seen = [];
  const note = (error) => {
    seen.push(error);
    throw error;
  };
  expect(() => attempt(fail, String, note)).toThrow(failure);
  await expect(attempt(() => Promise.reject(failure), String, note)).rejects.toBe(failure);
  expect(() => attempt(() => 1, fail, note)).toThrow(failure);
  await expect(attempt(() => Promise.resolve(1), fail, note)).rejects.toBe(failure);
  expect(seen).toEqual([failure, failure]);
});
