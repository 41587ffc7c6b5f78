import * as classValidator from 'class-validator';
import { LIBRARY_RULES } from '../src/validation/library-rules';

test("the list of class-validator's own rules is that of the library", () => {
  const exported = Object.values<unknown>(classValidator).filter((value) => typeof value === 'string');
  expect(LIBRARY_RULES).toEqual(new Set(exported));
});
