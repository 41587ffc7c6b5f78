import { keyValue } from 'decorm/browser';
import { conformanceCases } from 'decorm/testing';
import { asynchronous, MapStorage } from './map-storage';

describe.each([
  ['a synchronous store', () => new MapStorage()],
  ['an asynchronous store', () => asynchronous(new MapStorage())],
])('on %s', (_kind, storage) => {
  for (const { name, run } of conformanceCases({ adapter: () => keyValue(storage()) })) test(name, run);
});
