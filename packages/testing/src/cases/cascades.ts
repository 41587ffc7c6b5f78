import {
  afterDelete,
  belongsTo,
  column,
  Context,
  ForeignKeyError,
  generated,
  hasMany,
  id,
  type Input,
  Model,
} from 'decorm';
import { model, type ModelConstructor, onDelete, Op, Repository, required, version } from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, idsOf, range, type Setup } from '../case';
import { music } from './music';

async function tables({ db }: Setup, ...models: ModelConstructor[]): Promise<void> {
  for (const one of models) db.repository(one);
  await db.syncSchema();
}

export const cascades: Cases = {
  async 'by default a row that is referred to stays, also without a constraint'(setup) {
    const { artists, albums, profiles, reviews, tracks, playlists, entries } = await music(setup);
    await rejects(albums.delete(3), ForeignKeyError);
    await reviews.create({ subjectType: 'Album', subjectId: 2 });
    equal((await rejects(albums.delete(2), ForeignKeyError)).fields, ['subjectId']);
    await profiles.create({ artistId: 3 });
    await rejects(artists.deleteWhere({ name: 'Cy' }), ForeignKeyError);
    await tracks.delete(2);
    await playlists.deleteWhere({ id: 1 });
    equal([await entries.pluck('trackId'), await albums.count(), await artists.count()], [[6], 4, 3]);
  },

  async "cascade and set null pass the child's own pipeline, with the caller's context"(setup) {
    const log: string[] = [];
    const note = (context: Context, event: string, _key: unknown, row: Model): unknown =>
      log.push(`${event} ${row.constructor.name} by ${context.get('user')}`);
    @model()
    @onDelete(note, 'before')
    @afterDelete(note, 'after')
    class Team extends Model {
      @id() @generated('increment') id!: number;
      @hasMany(() => Task, { onDelete: 'cascade' }) tasks?: Task[];
    }
    @model()
    @onDelete(note, 'before')
    @afterDelete(note, 'after')
    class Task extends Model {
      @id() @generated('increment') id!: number;
      @required() @belongsTo(() => Team) team?: Team;
    }
    @model()
    class Fan extends Model {
      @id() @generated('increment') id!: number;
      @belongsTo(() => [Team, Task], { onDelete: 'set null' }) idol?: object;
      idolId!: number | null;
      idolType!: string | null;
      @version() version!: number;
    }
    class Fans extends Repository<Fan> {
      override update(fan: Input<Fan>, ...args: unknown[]): Promise<Fan> {
        log.push('update Fan');
        return super.update(fan, ...args);
      }
    }
    const { db } = setup;
    const fans = db.register(new Fans(Fan, db));
    await tables(setup, Team, Task);
    const teams = db.repository(Team);
    await teams.createAll([{ tasks: [{}] }, { tasks: [{}] }]);
    await fans.createAll([1, 2].map((idolId) => ({ idolId, idolType: 'Task' })));
    const deleted = await teams.delete(1, { include: { tasks: true } }, new Context({ user: 'ann' }));
    equal(log, ['before Team by ann', 'before Task by ann', 'update Fan', 'after Task by ann', 'after Team by ann']);
    equal([idsOf(deleted.tasks), await db.repository(Task).pluck('id')], [[1], [2]]);
    equal(
      (await fans.find()).map((fan) => [fan.idolId, fan.idolType, fan.version]),
      [
        [null, null, 2],
        [2, 'Task', 1],
      ],
    );
  },

  async 'a restriction far down, or a handler that throws, undoes the whole cascade'(setup) {
    @model()
    class Shop extends Model {
      @id() @column('integer') id!: number;
    }
    @model()
    class Item extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Shop, { onDelete: 'cascade' }) shop?: Shop;
      shopId!: number;
      @afterDelete() guard(): void {
        if (this.id === 2) throw new RangeError('kept');
      }
    }
    @model()
    class Sale extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Item) item?: Item;
      @belongsTo(() => Shop, { onDelete: 'cascade' }) shop?: Shop;
      itemId!: number;
      shopId!: number;
    }
    await tables(setup, Shop, Item, Sale);
    const [shops, items, sales] = [setup.db.repository(Shop), setup.db.repository(Item), setup.db.repository(Sale)];
    await shops.createAll([1, 2, 3].map((key) => ({ id: key })));
    await items.createAll([1, 2, 3].map((key) => ({ id: key, shopId: key })));
    await sales.createAll([
      { id: 1, itemId: 1, shopId: 1 },
      { id: 2, itemId: 1, shopId: 2 },
      { id: 3, itemId: 3, shopId: 3 },
    ]);
    await rejects(shops.delete(1), ForeignKeyError);
    await rejects(shops.deleteAll([1, 2]), RangeError);
    equal([await shops.count(), await items.count(), await sales.count()], [3, 3, 3]);
    // A row that restricts does not when it goes too.
    await shops.delete(3);
    equal(
      [await items.pluck('id'), await sales.pluck('id')],
      [
        [1, 2],
        [1, 2],
      ],
    );
  },

  async 'a deep tree goes from its leaves, and a circle goes whole'(setup) {
    const order: number[] = [];
    @model()
    class Folder extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Folder, { onDelete: 'cascade' }) parent?: Folder;
      parentId!: number | null;
      @afterDelete() note(): void {
        order.push(this.id);
      }
    }
    const folders = await setup.table(Folder);
    const chain = (length: number): Promise<unknown> =>
      folders.createAll(range(length).map((n) => ({ id: n, parentId: n ? n - 1 : null })));
    await chain(300);
    await folders.delete(0);
    equal(order, range(300).reverse());
    await chain(4);
    await folders.patch(0, { parentId: 3 });
    equal([(await folders.delete(1)).parentId, await folders.count()], [0, 0]);
    await chain(4);
    equal([await folders.deleteWhere({ id: Op.in([0, 2]) }), await folders.count()], [2, 0]);
  },

  async 'models that refer to each other go together'(setup) {
    @model()
    class Office extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Clerk) head?: object;
      headId!: number | null;
    }
    @model()
    class Clerk extends Model {
      @id() @column('integer') id!: number;
      @required() @belongsTo(() => Office, { onDelete: 'cascade' }) office?: Office;
    }
    await tables(setup, Office, Clerk);
    const [offices, clerks] = [setup.db.repository(Office), setup.db.repository(Clerk)];
    await clerks.create({ id: 1, office: { id: 1 } });
    await offices.patch(1, { headId: 1 });
    equal([(await offices.delete(1)).headId, await clerks.count()], [1, 0]);
  },

  async 'a delete that races with new polymorphic children leaves no orphan'(setup) {
    @model()
    class Photo extends Model {
      @id() @column('integer') id!: number;
    }
    @model()
    class Like extends Model {
      @id() @generated('increment') id!: number;
      @belongsTo(() => [Photo], { onDelete: 'cascade' }) of?: object;
      ofId!: number;
      ofType!: string;
    }
    await tables(setup, Photo, Like);
    const [photos, likes] = [setup.db.repository(Photo), setup.db.repository(Like)];
    for (const key of range(10)) {
      await photos.create({ id: key });
      const like = (): Promise<unknown> =>
        likes
          .create({ ofId: key, ofType: 'Photo' })
          .catch((error: unknown) => ok(error instanceof ForeignKeyError, 'only the parent is missed'));
      await Promise.all([like(), like(), photos.delete(key), like(), like()]);
    }
    equal(await likes.count(), 0);
  },
};
