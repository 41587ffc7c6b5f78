import { bcryptCompare, bcryptHash } from '#bcrypt';
import { ModelDefinitionError, QueryError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Seal } from '../metadata/draft';
import { planOfInstance } from '../plan/compile-plan';
import { isPlainObject, type Values } from '../values/kinds';
import { textProblem, utf8Length } from '../values/text';
import { requireType } from './fixed-type';

/** A password hash other than bcrypt. */
export interface Hasher {
  hash(text: string): string | Promise<string>;
  verify(text: string, hash: string): boolean | Promise<boolean>;
}

/** What `@hash()` takes. */
export interface HashOptions {
  /** bcrypt's cost, from 4 to 31. Defaults to 10. */
  cost?: number;
  hasher?: Hasher;
}

/** bcrypt ignores what follows, so two long passwords with one beginning would both verify. */
const BCRYPT_MOST_BYTES = 72;
const BCRYPT_HASH = /^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z\d]{53}$/;

/**
 * Stores a hash in place of the value, which is validated as plain text first. The field is hidden.
 *
 * For example: `@required() @minlength(8) @hash() password!: string;`
 */
export function hash(options: HashOptions = {}): FieldDecorator {
  checkOptions('@hash', options, ['cost', 'hasher'], ModelDefinitionError);
  const { cost = 10, hasher } = options;
  if (!Number.isInteger(cost) || cost < 4 || cost > 31) {
    throw new ModelDefinitionError("@hash's cost must be a whole number from 4 to 31.");
  }
  return fieldDecorator('hash', (field) => {
    requireType(field, 'hash', 'string');
    field.hidden = true;
    field.seal = hasher ? sealOf(hasher) : bcryptSeal(cost);
    field.settlers.push(({ key }) => (key ? 'is hashed with a random salt, so it cannot be a key.' : undefined));
  });
}

function bcryptSeal(cost: number): Seal {
  const problem = (text: string): string | undefined =>
    text.length > BCRYPT_MOST_BYTES || utf8Length(text) > BCRYPT_MOST_BYTES
      ? `must be at most ${BCRYPT_MOST_BYTES} bytes long in UTF-8`
      : textProblem(text);
  return {
    problem,
    sealedProblem: (sealed) => (BCRYPT_HASH.test(sealed) ? undefined : 'must be a bcrypt hash to be alreadyHashed()'),
    apply: (text) => bcryptHash(text, cost),
    verify: async (text, sealed) => !problem(text) && BCRYPT_HASH.test(sealed) && bcryptCompare(text, sealed),
  };
}

function sealOf(hasher: Hasher): Seal {
  return {
    problem: () => undefined,
    sealedProblem: textProblem,
    async apply(text) {
      const sealed: unknown = await hasher.hash(text);
      if (typeof sealed !== 'string') throw new ModelDefinitionError("A hasher's hash() must give a string.");
      return sealed;
    },
    verify: async (text, sealed) => hasher.verify(text, sealed),
  };
}

/**
 * Whether `text` is what a loaded model's `@hash()` field was made from. A field that is null matches nothing.
 *
 * @example
 * if (!(await verifyHash(user, 'password', form.password))) throw new Error('Wrong password');
 */
export async function verifyHash<M extends object>(model: M, field: keyof M & string, text: string): Promise<boolean> {
  if (isPlainObject(model))
    throw new QueryError('verifyHash needs the loaded model itself; a copy has no hidden fields.');
  const plan = planOfInstance(model);
  const seal = plan.fieldsByName.get(field)?.seal;
  if (!seal) throw new ModelDefinitionError(`${plan.name}.${field} has no @hash(), so there is nothing to verify.`);
  const sealed = (model as Values)[field];
  if (sealed === undefined) throw new QueryError(`${plan.name}.${field} was not loaded. Select it to verify it.`);
  return typeof sealed === 'string' && typeof text === 'string' && seal.verify(text, sealed);
}
