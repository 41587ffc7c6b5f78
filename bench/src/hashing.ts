// The longest that the event loop stands still while eight passwords are hashed at once, worker start-up included.
import { hash as bcrypt } from 'bcryptjs';
import { Database, generated, hash, id, Model, model } from 'decorm';
import { memory } from 'decorm/memory';
import { answerWith } from './child';

const COST = 10;
const PASSWORDS = Array.from({ length: 8 }, (_password, n) => `correct horse ${n}`);

@model()
class User extends Model {
  @id() @generated('increment') id!: number;
  @hash({ cost: COST }) password!: string;
}

answerWith(async (): Promise<number> => {
  const db = new Database({ adapter: memory(), models: [User] });
  await db.syncSchema();
  const hashOne = (password: string): Promise<unknown> =>
    process.argv[2] === 'bcryptjs' ? bcrypt(password, COST) : db.repository(User).create({ password });
  let [last, longest] = [performance.now(), 0];
  const look = (): void => {
    const now = performance.now();
    [last, longest] = [now, Math.max(longest, now - last)];
  };
  setInterval(look, 1);
  await Promise.all(PASSWORDS.map(hashOne));
  look();
  return longest;
});
