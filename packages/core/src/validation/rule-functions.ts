import type * as library from 'class-validator';

// The library's index loads all of its rules and a table of the world's phone numbers, which takes longer than the rest
// of Decorm. These files hold the same functions.

type From<Name extends keyof typeof library> = Pick<typeof library, Name>;

/* eslint-disable @typescript-eslint/no-require-imports -- the files have no types of their own */
export const { isIn } = require('class-validator/cjs/decorator/common/IsIn.js') as From<'isIn'>;
export const { max } = require('class-validator/cjs/decorator/number/Max.js') as From<'max'>;
export const { min } = require('class-validator/cjs/decorator/number/Min.js') as From<'min'>;
export const { isURL } = require('class-validator/cjs/decorator/string/IsUrl.js') as From<'isURL'>;
const longest = require('class-validator/cjs/decorator/string/MaxLength.js') as From<'maxLength'>;
export const { minLength } = require('class-validator/cjs/decorator/string/MinLength.js') as From<'minLength'>;
const email = require('class-validator/cjs/decorator/string/IsEmail.js') as From<'isEmail'>;

/** Every build of the library keeps its metadata in one global. */
export const { getMetadataStorage } =
  require('class-validator/cjs/metadata/MetadataStorage.js') as From<'getMetadataStorage'>;

export const { ValidationTypes } =
  require('class-validator/cjs/validation/ValidationTypes.js') as From<'ValidationTypes'>;

/** Only a model that has the library's decorators needs it. */
export const validator = (): library.Validator =>
  (made ??= new (require('class-validator/cjs/validation/Validator.js') as From<'Validator'>).Validator());
/* eslint-enable @typescript-eslint/no-require-imports */

let made: library.Validator | undefined;

/** The library counts some pairs of units as one character, so only a longer text needs counting. */
export function maxLength(value: unknown, most: number): boolean {
  return (typeof value === 'string' && value.length <= most) || longest.maxLength(value, most);
}

const PLAIN_EMAIL = /^[\w+-]+(?:\.[\w+-]+)*@(?:[a-z\d]+(?:-[a-z\d]+)*\.)+[a-z]{2,}$/i;

/** Too short for any of an address's parts to be too long. */
const LONGEST_PLAIN_EMAIL = 64;

/** The library takes as long over an address as the rest of a create does, so it is not asked about those it is sure to accept. */
export function isEmail(value: unknown): boolean {
  const isPlain = typeof value === 'string' && value.length <= LONGEST_PLAIN_EMAIL && PLAIN_EMAIL.test(value);
  return isPlain || email.isEmail(value);
}
