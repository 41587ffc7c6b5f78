import {
  column,
  type Context,
  hash,
  id,
  type Input,
  type Key,
  minlength,
  Model,
  model,
  onCreateUpdate,
  Op,
  Repository,
  verifyHash,
  VersionConflictError,
} from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, range, refused } from '../case';
import { type Note, noteModel } from './models';
import { everyWrite } from './validation';

export const overrides: Cases = {
  async 'every write goes through an overridden method, with the lifecycle run once'({ db }) {
    let handlerCalls = 0;
    let seen: string[] = [];
    @model()
    @onCreateUpdate(() => handlerCalls++)
    class Login extends Model {
      @id() @column('integer') id!: number;
      @column('string') name!: string;
      @minlength(8) @hash({ cost: 4 }) password!: string;
    }
    class Logins extends Repository<Login> {
      override async create(login: Input<Login>, ...args: unknown[]): Promise<Login> {
        seen.push(`create ${login.password?.slice(0, 2)}`);
        await Promise.resolve();
        return super.create({ ...login, name: 'new' }, ...args);
      }
      override update(login: Input<Login>, ...args: unknown[]): Promise<Login> {
        seen.push(`update ${login.password?.slice(0, 2)}`);
        return super.update(login, ...args);
      }
      override delete(key: Key, ...args: unknown[]): Promise<Login> {
        seen.push('delete');
        return super.delete(key, ...args);
      }
      register(password: string): Promise<Login> {
        return super.create({ id: 1, password });
      }
    }
    const logins = db.register(new Logins(Login, db));
    await db.syncSchema();
    await refused(logins.register('short'), { password: ['minlength'] });
    equal((await logins.register('my secret')).name, 'new');
    for (const [position, write] of everyWrite(db.repository(Login), { password: 'new secret' }).entries()) {
      [handlerCalls, seen] = [0, []];
      await write();
      const expected = range(position === 11 ? 5 : 1).map(() => (position < 4 ? 'create $2' : 'update $2'));
      equal([seen, handlerCalls], [expected, expected.length]);
    }
    ok(await verifyHash(await logins.read(1), 'password', 'new secret'), 'the password was hashed once');
    seen = [];
    await logins.deleteAll([1, 2]);
    equal([await logins.deleteWhere(Op.all), seen.length], [3, 5]);
  },

  async 'an override that calls super keeps the version check and all-or-nothing'({ db }) {
    class Notes extends Repository<Note> {
      override async update(note: Input<Note>): Promise<Note> {
        const before = await this.read(note.id ?? 0);
        const stored = await super.update({ ...note, code: `${before.id} was ${before.title}` });
        if (note.title === 'bad') throw new RangeError();
        return stored;
      }
    }
    const notes = new Notes(noteModel(), db);
    await db.syncSchema();
    await notes.createAll([{ title: 'a' }, { title: 'b' }]);
    const outcomes = await Promise.allSettled(range(10).map((n) => notes.update({ id: 1, version: 1, title: `${n}` })));
    equal(
      outcomes.filter((outcome) => outcome.status === 'rejected' && outcome.reason instanceof VersionConflictError)
        .length,
      9,
    );
    const before = await notes.find();
    equal([before[0]?.code, before[0]?.version], ['1 was a', 2]);
    await rejects(
      notes.updateAll([
        { id: 1, version: 2, title: 'good' },
        { id: 2, version: 1, title: 'bad' },
      ]),
      RangeError,
    );
    equal(await notes.find(), before);
  },

  async 'a Prefix and a Suffix reach every path, and cannot get around the rules'({ db }) {
    class Notes extends Repository<Note> {
      protected override createPrefix(note: Note, ...args: unknown[]): Promise<[Note, ...unknown[]]> {
        return Promise.resolve([{ ...note, count: note.title === 'bad' ? 0.5 : 1, version: 7 }, ...args] as [Note]);
      }
      protected override updatePrefix(note: Note, ...args: unknown[]): Promise<[Note, ...unknown[]]> {
        note.count = (note.count ?? 0) + 1;
        return super.updatePrefix(note, ...args);
      }
      protected override async readSuffix(note: Note, context: Context): Promise<Note> {
        return Object.assign(await super.readSuffix(note, context), { code: 'seen' });
      }
      protected override deletePrefix(key: string, ...args: unknown[]): Promise<[unknown, ...unknown[]]> {
        return super.deletePrefix(Number(key.slice(1)), ...args);
      }
    }
    const notes = new Notes(noteModel(), db);
    await db.syncSchema();
    await refused(notes.createAll([{ title: 'a' }, { title: 'bad' }]), { count: ['type'] });
    await notes.createAll([{ title: 'a' }]);
    await notes.updateWhere(Op.all, { title: 'b' });
    await notes.upsert({ id: 1, title: 'c' });
    equal(await notes.find(), [{ id: 1, title: 'c', code: 'seen', count: 3, tags: null, version: 3 }]);
    equal((await notes.delete('#1')).id, 1);
  },
};
