import {
  afterAny,
  afterCommit,
  afterCreate,
  afterRead,
  afterUpdate,
  column,
  Context,
  generated,
  id,
  lowercase,
  maxlength,
  Model,
  model,
  onAny,
  onCreate,
  onCreateUpdate,
  onUpdate,
  Op,
  Operations,
  TransactionError,
  version,
} from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, pause, range, refused } from '../case';
import { noteModel } from './models';
import { everyWrite } from './validation';

export const handlers: Cases = {
  async 'each operation runs its handlers once for each row'({ table }) {
    let seen: string[] = [];
    const record = (context: Context, phase: string, _key: unknown, row: Item, old?: Item): void =>
      void seen.push(`${phase}.${context.operation} ${row.id} ${old ? `${old.name}>` : ''}${row.name}`);
    @model()
    @onAny(record, 'on')
    @afterAny(record, 'after')
    class Item extends Model {
      @id() @column('integer') id!: number;
      @column('string') name!: string;
    }
    const items = await table(Item);
    const shows = async (call: () => Promise<unknown>, ...expected: string[]): Promise<void> => {
      seen = [];
      await call();
      equal(seen, expected);
    };
    const both = [
      { id: 1, name: 'a' },
      { id: 2, name: 'b' },
    ];
    await shows(() => items.createAll(both), 'on.create 1 a', 'on.create 2 b', 'after.create 1 a', 'after.create 2 b');
    await shows(() => items.read(1), 'on.read 1 undefined', 'after.read 1 a');
    await shows(() => items.find(), 'after.read 1 a', 'after.read 2 b');
    await shows(() => items.patch(1, { name: 'c' }), 'on.update 1 a>c', 'after.update 1 a>c');
    await shows(
      () => items.updateWhere(Op.all, { name: 'd' }),
      'on.update 1 c>d',
      'on.update 2 b>d',
      'after.update 1 c>d',
      'after.update 2 b>d',
    );
    await shows(
      () =>
        items.upsertAll([
          { id: 3, name: 'e' },
          { id: 2, name: 'f' },
        ]),
      'on.create 3 e',
      'after.create 3 e',
      'on.update 2 d>f',
      'after.update 2 d>f',
    );
    await shows(() => items.delete(1), 'on.delete 1 d', 'after.delete 1 d');
    await shows(
      () => items.deleteWhere(Op.all),
      'on.delete 2 f',
      'on.delete 3 e',
      'after.delete 2 f',
      'after.delete 3 e',
    );
  },

  async 'what a handler sets is cleaned, validated and stored on every write path'({ table }) {
    @model()
    class Article extends Model {
      @id() @column('integer') id!: number;
      @column('string') title!: string;
      @lowercase()
      @maxlength(5)
      @onCreateUpdate((_context, _data, _key, article: Article) => (article.slug = article.title))
      slug!: string;
    }
    const articles = await table(Article);
    await articles.create({ id: 1, title: 'One' });
    for (const write of everyWrite(articles, { title: 'Too long' })) await refused(write(), { slug: ['maxlength'] });
    for (const write of everyWrite(articles, { title: 'Two' })) {
      await articles.patch(1, { title: 'One' });
      await write();
      equal(await articles.count({ title: 'Two', slug: Op.ne('two') }), 0);
    }
  },

  async 'a write and its handlers are one transaction'({ db, table }) {
    const log = await table(noteModel());
    @model()
    @onCreate(() => log.create({ title: 'before' }))
    class Order extends Model {
      @id() @generated('increment') id!: number;
      @maxlength(4) state!: string;

      @afterCreate()
      async confirm(): Promise<void> {
        equal(await orders.count({ id: this.id }), 1, 'What the handler sees');
        if (this.state === 'bad') throw new RangeError('refused by the handler');
      }
    }
    const orders = await table(Order);
    await rejects(orders.create({ state: 'bad' }), RangeError);
    await rejects(orders.createAll([{ state: 'good' }, { state: 'bad' }]), RangeError);
    await refused(orders.create({ state: 'invalid' }), { state: ['maxlength'] });
    await rejects(
      db.transaction(() => orders.create({ state: 'bad' }).catch(() => 'caught')),
      TransactionError,
    );
    equal([await orders.count(), await log.count()], [0, 0]);
  },

  async 'after-commit handlers wait for the outermost commit, and their failure goes to onError'({
    db,
    table,
    reported,
  }) {
    const sent: string[] = [];
    @model()
    @afterCommit(async (context, _data, _key, mail: Mail) => {
      if (mail.id === 'failing') throw new RangeError('no mail server');
      sent.push(`${context.operation} ${mail.id} ${await mails.count({ id: mail.id })}`);
    })
    class Mail extends Model {
      @id() @column('string') id!: string;
    }
    const mails = await table(Mail);
    const undone = (key: string): Promise<unknown> =>
      rejects(
        db.transaction(() => mails.create({ id: key }).then(() => Promise.reject(new RangeError()))),
        RangeError,
      );
    await undone('rolled back');
    await db.transaction(async () => {
      await db.transaction(() => mails.create({ id: 'kept' }));
      await undone('in a savepoint');
      equal(sent, []);
    });
    await mails.delete('kept');
    equal(sent, ['create kept 1', 'delete kept 0']);
    await mails.create({ id: 'failing' });
    ok(
      reported.length === 1 && reported[0] instanceof RangeError && (await mails.count()) === 1,
      'the write stands and its failure is reported',
    );
  },

  async "each handler sees its own caller's context"({ table }) {
    const stamp = async (context: Context, _data: unknown, _key: unknown, entry: Entry): Promise<void> => {
      await pause(1);
      entry.by = `${context.get<string>('user')} ${Context.current?.get<string>('request')} ${context.operation}`;
    };
    @model()
    class Entry extends Model {
      @id() @column('integer') id!: number;
      @column('string') @onCreateUpdate(stamp) by!: string;
    }
    const entries = await table(Entry);
    const shared = new Context({ user: 'ada' });
    await entries.createAll(range(5).map((n) => ({ id: 2 * n })));
    const write = (n: number): Promise<Entry> =>
      n % 2 ? entries.create({ id: n }, shared) : entries.patch(n, {}, shared);
    const results = await Promise.all(range(10).map((n) => Context.run({ request: n, user: 'outer' }, () => write(n))));
    equal(
      results.map((entry) => entry.by),
      range(10).map((n) => `ada ${n} ${n % 2 ? 'create' : 'update'}`),
    );
  },

  async 'what an after-read handler does to a model is not written back'({ table }) {
    @model()
    class Label extends Model {
      @id() @column('integer') id!: number;
      @column('string')
      @afterRead((_context, _data, _key, label: Label) => (label.text = `[${label.text}]`))
      text!: string;
      @version() version!: number;
    }
    const labels = await table(Label);
    await labels.create({ id: 1, text: 'a' });
    equal(await labels.update(await labels.read(1)), { id: 1, text: 'a', version: 1 });
  },

  async 'concurrent writes with handlers in one transaction lose nothing'({ db, table }) {
    const Note = noteModel();
    const notes = await table(Note);
    await notes.create({ title: 'a', count: 0 });
    let calls = 0;
    Operations.register(() => pause(1).then(() => calls++), 'on.update', Note);
    await db.transaction(() => Promise.all(range(10).map(() => notes.patch(1, { count: Op.increment(1) }))));
    equal([(await notes.read(1)).count, calls], [10, 10]);
  },

  async 'a handler can write to the row that it is about'({ table }) {
    @model()
    @afterUpdate((_context, _data, _key, tank: Tank) =>
      tank.level > 10 ? tanks.patch(tank.id, { level: 10 }) : undefined,
    )
    @onUpdate((_context, _data, _key, tank: Tank) => (tank.version = 99))
    class Tank extends Model {
      @id() @column('integer') id!: number;
      @column('integer') level!: number;
      @version() version!: number;
    }
    const tanks = await table(Tank);
    await tanks.create({ id: 1, level: 0 });
    await tanks.patch(1, { level: 11 });
    equal(await tanks.read(1), { id: 1, level: 10, version: 3 });
  },
};
