import {
  alreadyHashed,
  column,
  hash,
  id,
  maxlength,
  minlength,
  Model,
  model,
  type ModelConstructor,
  required,
  unique,
  UniqueViolationError,
  verifyHash,
} from 'decorm';
import { equal, everythingIn, includes, ok, rejects } from '../assertions';
import { type Cases, refused } from '../case';
import { onBothPaths } from './models';
import { everyWrite } from './validation';

interface User extends Model {
  id: number;
  name: string;
  email: string;
  password: string;
}

function userModel(longest = 100): ModelConstructor<User> {
  @model()
  class User extends Model {
    @id() @column('integer') id!: number;
    @column('string') name!: string;
    @column('string') @unique() email!: string;
    @required() @minlength(8) @maxlength(longest) @hash({ cost: 4 }) password!: string;
  }
  return User;
}

const verifies = (user: User, text: string): Promise<boolean> => verifyHash(user, 'password', text);

export const hashing: Cases = onBothPaths({
  async 'a password is validated as plain text and stored as a hash on every write path'({ table }) {
    const users = await table(userModel(20));
    await users.create({ id: 1, password: 'first secret' });
    for (const write of everyWrite(users, { password: 'short' })) await refused(write(), { password: ['minlength'] });
    for (const [position, write] of everyWrite(users, { password: 'new secret' }).entries()) {
      await users.patch(1, { password: 'first secret' });
      await write();
      const user = await users.read(position < 4 ? position + 2 : 1);
      ok(
        user.password.startsWith('$2') && (await verifies(user, 'new secret')),
        `write ${position} stored a hash that verifies`,
      );
      equal(await verifies(user, 'first secret'), false);
    }
  },

  async 'a loaded hash is left byte for byte'({ table }) {
    const users = await table(userModel(20));
    const { password } = await users.create({ id: 1, password: 'my secret' });
    const user = await users.read(1);
    equal(user.hasErrors(), undefined);
    user.name = 'b';
    const updated = await users.update(user);
    updated.name = 'c';
    const results = [
      await users.update(updated),
      await users.update({ ...user, name: 'd' }),
      await users.update(new users.class(user)),
      await users.update({ ...new users.class(user), name: 'e' }),
      await users.replace({ id: 1, name: 'f' }),
      await users.replace(user),
      await users.upsert(user),
      await users.modify(1, (row) => (row.name = 'g')),
      await users.delete(1),
      await users.create(user),
    ];
    equal(
      results.map((result) => result.password),
      results.map(() => password),
    );
    ok(await verifies(await users.read(1), 'my secret'), 'it still verifies');
  },

  async "saving an older copy keeps another caller's new password"({ table }) {
    const users = await table(userModel());
    const older = await users.create({ id: 1, password: 'old secret' });
    await users.patch(1, { password: 'new secret' });
    older.name = 'b';
    for (const result of [
      await users.update(older),
      await users.update(new users.class(older)),
      await users.replace(older),
    ]) {
      ok(
        result.name === 'b' && (await verifies(result, 'new secret')),
        'the name is written and the new password verifies',
      );
    }
  },

  async 'text that looks like a hash is hashed like any other, unless it is marked'({ table }) {
    const users = await table(userModel());
    const { password: lookalike } = await users.create({ id: 1, password: 'my secret' });
    for (const user of [
      await users.create({ id: 2, password: lookalike }),
      await users.patch(1, { password: lookalike }),
    ]) {
      equal([await verifies(user, lookalike), await verifies(user, 'my secret')], [true, false]);
    }
    for (const user of [
      await users.create({ id: 3, password: alreadyHashed(lookalike) }),
      await users.patch(1, { password: alreadyHashed(lookalike) }),
    ]) {
      equal(user.password, lookalike);
    }
    await refused(users.create({ id: 4, password: alreadyHashed('plain text') }), { password: ['hash'] });
  },

  async 'more than 72 bytes are refused, and never verify'({ table }) {
    const users = await table(userModel());
    await refused(users.create({ id: 1, password: '€'.repeat(25) }), { password: ['hash'] });
    const user = await users.create({ id: 1, password: '€'.repeat(24) });
    equal([await verifies(user, '€'.repeat(24)), await verifies(user, '€'.repeat(25))], [true, false]);
  },

  async 'neither output nor errors show a secret'({ table }) {
    const users = await table(userModel());
    const user = await users.create({ id: 1, email: 'secret@example.com', password: 'my secret' });
    for (const text of [JSON.stringify(user), JSON.stringify({ ...user }), user.toString(), user.serialize()]) {
      ok(text.includes('example.com') && !text.includes(user.password), 'the output has the email and not the hash');
    }
    const duplicate = { id: 2, email: 'secret@example.com', password: 'my secret' };
    for (const write of [
      () => users.create(duplicate),
      () => users.createAll([{ ...duplicate, id: 3, email: 'b' }, duplicate]),
    ]) {
      const error = await rejects(write(), UniqueViolationError);
      includes(error.message, 'User', 'email');
      ok(!/secret@|my secret|\$2[aby]\$/.test(everythingIn(error)), 'the error holds no value');
    }
  },
});
