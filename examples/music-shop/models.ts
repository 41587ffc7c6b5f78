import {
  belongsTo,
  column,
  generated,
  hasMany,
  id,
  manyToMany,
  min,
  Model,
  model,
  type Related,
  required,
} from 'decorm';

@model({ table: false })
class Numbered extends Model {
  @id() @generated('increment') id!: number;
}

@model()
export class Artist extends Numbered {
  @required() @column('string') name!: string;
  @hasMany(() => Album) albums?: Album[];
}

@model()
export class Album extends Numbered {
  @required() @column('string') title!: string;
  @required() @belongsTo(() => Artist, { onDelete: 'cascade' }) artist?: Related<Artist>;
  @hasMany(() => Track) tracks?: Track[];
}

@model()
export class Track extends Numbered {
  @required() @column('string') name!: string;
  @required() @column('integer') seconds!: number;
  @required() @belongsTo(() => Album, { onDelete: 'cascade' }) album?: Related<Album>;
  @hasMany(() => Sale) sales?: Sale[];
}

@model()
export class Playlist extends Numbered {
  @required() @column('string') name!: string;
  @manyToMany(() => Track, { through: () => PlaylistTrack }) tracks?: Track[];
}

@model()
export class PlaylistTrack extends Model {
  @id() @column('integer') playlistId!: number;
  @id() @column('integer') trackId!: number;
  @belongsTo(() => Playlist, { onDelete: 'cascade' }) playlist?: Related<Playlist>;
  @belongsTo(() => Track, { onDelete: 'cascade' }) track?: Related<Track>;
}

/** A track that was sold cannot be deleted, and so neither can its album or artist. */
@model()
export class Sale extends Numbered {
  @required() @belongsTo(() => Track) track?: Related<Track>;
  @required() @column('string') country!: string;
  @required() @min(0) @column('decimal', { precision: 8, scale: 2 }) amount!: string;
}
