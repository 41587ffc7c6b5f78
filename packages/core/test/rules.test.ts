import {
  capitalize,
  column,
  defineModel,
  email,
  id,
  lowercase,
  max,
  maxlength,
  min,
  minlength,
  oneOf,
  pattern,
  required,
  transform,
  trim,
  truncate,
  uppercase,
  url,
  validate,
} from 'decorm';
import { memory } from 'decorm/memory';
import { synced } from '../../../test/support/backends';

const errorsOf = (decorators, value) =>
  (new (defineModel('Subject', { value: decorators }))({ value }) as any).hasErrors()?.value;

enum Level {
  Low,
  High,
}

describe.each([
  ['required', [required()], [0, false, ' '], [undefined, null, '']],
  ['required', [column('string', { nullable: false })], [''], [undefined, null]],
  ['min', [min(1.5)], [1.5, 2n, '1.50', null], [1, 1n, '1.49999999999999999999', 'abc']],
  ['max', [max('9007199254740992')], [2n ** 53n, 1e-7], [2n ** 53n + 1n, 1e21]],
  ['min', [min(new Date('2020-01-01'))], [new Date('2020-01-01'), '2020-01-01'], [new Date(0), '2019-12-31']],
  ['max', [max(3), column('integer', { array: true })], [[], [3]], [[1, 4]]],
  ['minlength', [minlength(2)], ['ab', undefined], ['', '😀']],
  ['maxlength', [maxlength(1), column('string', { array: true })], [['long']], [['a', 'b']]],
  ['pattern', [pattern(/^a/g)], ['a', 'a', 'ab'], ['ba']],
  ['email', [email()], ['a@example.com'], ['a@', '']],
  ['url', [url()], ['https://example.com/a', 'http://localhost:3000'], ['example.com', 'javascript:alert(1)']],
  ['oneOf', [oneOf([1, 2])], [1], [3, '1']],
  ['values', [column({ values: Level })], [Level.Low, Level.High], [2]],
  ['validate', [validate((value) => value > 0)], [1, null], [0]],
])('%s', (rule, decorators, good, bad) => {
  test('accepts good values', () => {
    expect(good.map((value) => errorsOf(decorators, value))).toEqual(good.map(() => undefined));
  });

  test('refuses bad ones, naming the field', () => {
    expect(bad.map((value) => errorsOf(decorators, value))).toEqual(
      bad.map(() => ({ [rule]: expect.stringMatching(/^value /) })),
    );
  });
});

test('the last argument is the message, and every broken rule is reported', () => {
  const decorators = [minlength(5, 'too short'), email('no address'), validate(() => 'my own words')];
  expect(errorsOf(decorators, 'a')).toEqual({ minlength: 'too short', email: 'no address', validate: 'my own words' });
  expect(errorsOf([required('say something')], '')).toEqual({ required: 'say something' });
});

test("a subclass adds to its parent's rules, and leaves the parent alone", () => {
  const Parent = defineModel('Parent', { name: [minlength(3)] });
  const Child = defineModel('Child', { name: [pattern(/^x/)] }, { base: Parent });
  expect(Object.keys(new Child({ name: 'a' }).hasErrors().name)).toEqual(['minlength', 'pattern']);
  expect(Object.keys(new Parent({ name: 'a' }).hasErrors().name)).toEqual(['minlength']);
});

test('an asynchronous rule is run by hasErrorsAsync only', async () => {
  const subject = new (defineModel('Subject', { value: [validate(async () => false)] }))({ value: 1 });
  expect(subject.hasErrors()).toBeUndefined();
  expect(await subject.hasErrorsAsync()).toEqual({ value: { validate: 'value is not valid' } });
});

test.each([
  [[trim(), capitalize()], '  élan vital ', 'Élan vital'],
  [
    [uppercase(), column('string', { array: true })],
    ['a', 'ß'],
    ['A', 'SS'],
  ],
  [[lowercase()], null, null],
  [[truncate(4, '…')], '😀😀😀😀😀', '😀😀😀…'],
  [[truncate(4, '…')], 'four', 'four'],
  [[transform(Number, async (n) => n * 2), column('integer')], '21', 42],
])('transforms run in source order, before validation (%#)', async (decorators, given, stored) => {
  const Subject = defineModel('Subject', { id: [id(), column('integer')], value: decorators });
  const db = await synced(memory(), [Subject]);
  expect((await db.repository(Subject).create({ id: 1, value: given })).value).toEqual(stored);
});
