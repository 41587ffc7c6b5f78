import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Driver from 'better-sqlite3';
import { belongsTo, column, hasMany, id, manyToMany, Model, model, required } from 'decorm';
import { postgres } from 'decorm/postgres';
import { sqlite } from 'decorm/sqlite';
import { onPostgres, open, temporaryFile, temporaryPostgres } from './backends';

const folder = process.env.CHINOOK_DIR;
if (!folder) process.stderr.write('The Chinook tests are skipped: CHINOOK_DIR is not set.\n');

export const describeWithChinook = folder ? describe : describe.skip;

const pascal = (name) => name[0].toUpperCase() + name.slice(1);
const snake = (name) => name.replace(/(?<=.)[A-Z]/g, '_$&').toLowerCase();

/** The two dumps spell one schema in two ways: `invoice_line.unit_price` and `InvoiceLine.UnitPrice`. */
export function chinookModels(spell = snake) {
  const table = (name) => model({ name, table: spell(name) });
  const typed =
    (type, options = {}) =>
    (name = undefined) =>
    (target, key) =>
      column(type, { ...options, name: spell(name ?? key) })(target, key);
  const [text, whole, instant] = [typed('string', { collation: 'binary' }), typed('integer'), typed('timestamp')];
  const money = typed('decimal', { precision: 10, scale: 2 });

  @table('Artist')
  class Artist extends Model {
    @id() @whole('artistId') id!: number;
    @text() name?: string;
    @hasMany(() => Album) albums?: object[];
  }

  @table('Album')
  class Album extends Model {
    @id() @whole('albumId') id!: number;
    @required() @text() title!: string;
    @required() @whole() artistId!: number;
    @belongsTo(() => Artist) artist?: object;
    @hasMany(() => Track) tracks?: object[];
  }

  @table('Genre')
  class Genre extends Model {
    @id() @whole('genreId') id!: number;
    @text() name?: string;
  }

  @table('MediaType')
  class MediaType extends Model {
    @id() @whole('mediaTypeId') id!: number;
    @text() name?: string;
  }

  @table('Track')
  class Track extends Model {
    @id() @whole('trackId') id!: number;
    @required() @text() name!: string;
    @whole() albumId?: number;
    @required() @whole() mediaTypeId!: number;
    @whole() genreId?: number;
    @text() composer?: string;
    @required() @whole() milliseconds!: number;
    @whole() bytes?: number;
    @required() @money() unitPrice!: string;
    @belongsTo(() => Album) album?: object;
    @belongsTo(() => MediaType) mediaType?: object;
    @belongsTo(() => Genre) genre?: object;
  }

  @table('Playlist')
  class Playlist extends Model {
    @id() @whole('playlistId') id!: number;
    @text() name?: string;
    @manyToMany(() => Track, { through: () => PlaylistTrack }) tracks?: object[];
  }

  @table('PlaylistTrack')
  class PlaylistTrack extends Model {
    @id() @whole() playlistId!: number;
    @id() @whole() trackId!: number;
    @belongsTo(() => Playlist) playlist?: object;
    @belongsTo(() => Track) track?: object;
  }

  @model({ table: false })
  class Person extends Model {
    @required() @text() firstName!: string;
    @required() @text() lastName!: string;
    @text() address?: string;
    @text() city?: string;
    @text() state?: string;
    @text() country?: string;
    @text() postalCode?: string;
    @text() phone?: string;
    @text() fax?: string;
    @text() email?: string;
  }

  @table('Employee')
  class Employee extends Person {
    @id() @whole('employeeId') id!: number;
    @text() title?: string;
    @whole() reportsTo?: number;
    @instant() birthDate?: Date;
    @instant() hireDate?: Date;
    @belongsTo(() => Employee, { foreignKey: 'reportsTo' }) boss?: object;
    @hasMany(() => Employee) reports?: object[];
    @hasMany(() => Customer) customers?: object[];
  }

  @table('Customer')
  class Customer extends Person {
    @id() @whole('customerId') id!: number;
    @text() company?: string;
    @whole() supportRepId?: number;
    @belongsTo(() => Employee) supportRep?: object;
    @hasMany(() => Invoice) invoices?: object[];
  }

  @table('Invoice')
  class Invoice extends Model {
    @id() @whole('invoiceId') id!: number;
    @required() @whole() customerId!: number;
    @required() @instant() invoiceDate!: Date;
    @text() billingAddress?: string;
    @text() billingCity?: string;
    @text() billingState?: string;
    @text() billingCountry?: string;
    @text() billingPostalCode?: string;
    @required() @money() total!: string;
    @belongsTo(() => Customer) customer?: object;
  }

  @table('InvoiceLine')
  class InvoiceLine extends Model {
    @id() @whole('invoiceLineId') id!: number;
    @required() @whole() invoiceId!: number;
    @required() @whole() trackId!: number;
    @required() @money() unitPrice!: string;
    @required() @whole() quantity!: number;
    @belongsTo(() => Invoice) invoice?: object;
    @belongsTo(() => Track) track?: object;
  }

  // Parents come before their children.
  return [Artist, Album, Genre, MediaType, Track, Playlist, PlaylistTrack, Employee, Customer, Invoice, InvoiceLine];
}

export const loadChinook = {
  async sqlite() {
    const path = temporaryFile();
    new Driver(path).exec(`BEGIN; ${readFileSync(join(folder, 'sqlite.sql'), 'utf8')}; COMMIT`).close();
    return open(sqlite(path), chinookModels(pascal));
  },
  async postgres() {
    const url = await temporaryPostgres();
    await onPostgres(url, readFileSync(join(folder, 'postgres.sql'), 'utf8'));
    return open(postgres(url), chinookModels());
  },
};

export async function readEverything(db) {
  const tables = {};
  for (const { name } of chinookModels()) tables[name] = await db.repository(name).find();
  return tables;
}

export async function copyInto(db, tables) {
  for (const [name, rows] of Object.entries(tables)) await db.repository(name).createAll(rows);
  return db;
}
