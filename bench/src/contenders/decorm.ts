import { type Adapter, belongsTo, column, Database, email, generated, hasMany, id, maxlength, min } from 'decorm';
import { Model, model, onCreate, Op, type Related, required, version } from 'decorm';
import { memory } from 'decorm/memory';
import { postgres } from 'decorm/postgres';
import { sqlite } from 'decorm/sqlite';
import type { Backend, Open } from '../contender';
import { catalogue } from '../data';

@model()
class Artist extends Model {
  @id() @column('integer') id!: number;
  @column('string') name?: string;
}

@model()
class Album extends Model {
  @id() @column('integer') id!: number;
  @required() @column('string') title!: string;
  @required() @column('integer') artistId!: number;
  @belongsTo(() => Artist) artist?: Artist;
  @hasMany(() => Track) tracks?: Track[];
}

@model()
export class Track extends Model {
  @id() @column('integer') id!: number;
  @required() @column('string') name!: string;
  @column('integer') albumId?: number;
  @belongsTo(() => Album) album?: Related<Album>;
  @required() @column('integer') mediaTypeId!: number;
  @column('integer') genreId?: number;
  @column('string') composer?: string;
  @required() @column('integer') milliseconds!: number;
  @column('integer') bytes?: number;
  @required() @column('decimal', { precision: 10, scale: 2 }) unitPrice!: string;
}

@model()
class Signup extends Model {
  @id() @generated('increment') id!: number;
  @required() @maxlength(100) name!: string;
  @email() email?: string;
  @min(13) @column('integer') age?: number;
}

@model({ table: 'signup' })
class TidySignup extends Signup {
  @onCreate()
  tidy(): void {
    this.name = this.name.trim();
  }
}

@model()
class Account extends Model {
  @id() @column('integer') id!: number;
  @required() @column('integer') balance!: number;
  @version() version!: number;
}

@model()
class Transfer extends Model {
  @id() @generated('increment') id!: number;
  @required() @column('integer') sourceId!: number;
  @required() @column('integer') targetId!: number;
  @required() @min(1) @column('integer') amount!: number;
}

export function adapterFor(backend: Backend, place: string): Adapter {
  if (backend === 'memory') return memory();
  return backend === 'postgres' ? postgres(place) : sqlite(place, { synchronous: 'normal' });
}

export const open: Open = async (backend, place) => {
  const models = [Artist, Album, Track, Signup, Account, Transfer];
  const db = new Database({ adapter: adapterFor(backend, place), models });
  const [tracks, albums] = [db.repository(Track), db.repository(Album)];
  const [signups, accounts, transfers] = [db.repository(Signup), db.repository(Account), db.repository(Transfer)];
  const tidySignups = db.repository(TidySignup);
  const rows = catalogue();
  if (backend === 'memory') {
    await db.syncSchema();
    await db.repository(Artist).createAll(rows.artist);
    await albums.createAll(rows.album);
    await tracks.createAll(rows.track);
  }
  const reset = async (): Promise<void> => {
    for (const written of [signups, accounts, transfers]) await written.deleteWhere(Op.all);
    await accounts.createAll(rows.account);
  };
  return {
    readTrack: (key) => tracks.read(key),
    findTracks: (after) => tracks.find({ where: { id: Op.gt(after) }, limit: 1000 }),
    findAlbums: (after) =>
      albums.find({ where: { id: Op.gt(after) }, limit: 100, include: { artist: true, tracks: true } }),
    create: (values) => signups.create(values),
    createWithHandler: (values) => tidySignups.create(values),
    createAll: (values) => signups.createAll(values),
    update: (values) => accounts.update(values),
    transfer: (sourceId, targetId, amount) =>
      db.transaction(async () => {
        await accounts.updateWhere({ id: sourceId }, { balance: Op.increment(-amount) });
        await accounts.updateWhere({ id: targetId }, { balance: Op.increment(amount) });
        await transfers.create({ sourceId, targetId, amount });
      }),
    reset: backend === 'memory' ? reset : undefined,
  };
};
