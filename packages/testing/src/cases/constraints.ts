import {
  afterDelete,
  belongsTo,
  check,
  column,
  ForeignKeyError,
  generated,
  id,
  Model,
  model,
  ModelDefinitionError,
  Op,
  type Related,
  unique,
  UniqueViolationError,
} from 'decorm';
import { equal, includes, rejects } from '../assertions';
import { type Cases, range, refused } from '../case';
import { everyWrite } from './validation';

export const constraints: Cases = {
  async 'unique ignores nulls unless told otherwise, and can cover some rows only'({ table }) {
    @model()
    @unique(['team', 'shirt'], { where: { active: true } })
    class Player extends Model {
      @id() @generated('increment') id!: number;
      @column('string') team?: string;
      @column('integer') shirt?: number;
      @column('boolean') active?: boolean;
    }
    @model()
    @unique(['parent', 'name'], { nulls: 'equal' })
    class Folder extends Model {
      @id() @generated('increment') id!: number;
      @column('integer') parent?: number | null;
      @column('string') name!: string;
    }
    const [players, folders] = [await table(Player), await table(Folder)];
    const ten = { team: 'a', shirt: 10 };
    await players.createAll([{ ...ten, active: true }, ten, ten, { active: true }, { active: true }]);
    equal((await rejects(players.patch(2, { active: true }), UniqueViolationError)).fields, ['team', 'shirt']);
    await folders.createAll([{ name: 'root' }, { parent: 0, name: 'root' }]);
    equal((await rejects(folders.create({ name: 'root' }), UniqueViolationError)).fields, ['parent', 'name']);
    equal((await folders.upsert({ name: 'root' }, { on: ['name', 'parent'] })).id, 1);
  },

  async 'equal decimals and instants are duplicates'({ table }) {
    @model()
    class Rate extends Model {
      @unique() @column('decimal') value?: string;
      @unique() @column('timestamp') since?: Date;
      @column('string') note?: string;
      @id() @generated('uuid') id!: string;
    }
    const rates = await table(Rate);
    await rates.create({ value: '1.5', since: new Date(5) });
    equal((await rejects(rates.create({ value: '1.50' }), UniqueViolationError)).fields, ['value']);
    equal((await rejects(rates.create({ since: new Date(5) }), UniqueViolationError)).fields, ['since']);
    equal((await rates.upsert({ value: '1.500', note: 'a' }, { on: 'value' })).since, new Date(5));
  },

  async 'a check holds on every write path'({ table }) {
    @model()
    @check(Op.or({ kind: Op.in(['credit', "o'clock"]) }, { balance: Op.gte('-10.5') }), { name: 'covered' })
    class Wallet extends Model {
      @id() @column('integer') id!: number;
      @column('string') kind?: string;
      @column('decimal', { scale: 2 }) balance!: string;
      @check(Op.or(Op.isNull(), Op.between(1, 5))) @column('integer') stars?: number;
    }
    const wallets = await table(Wallet);
    const broken = { kind: ['check'], balance: ['check'] };
    await wallets.create({ id: 1, balance: '-9.99' });
    for (const write of everyWrite(wallets, { balance: '-100' }))
      includes((await refused(write(), broken)).message, 'covered');
    await refused(wallets.patch(1, { balance: Op.increment('-0.52') }), broken);
    await refused(wallets.create({ id: 2 }), broken);
    await refused(wallets.patch(1, { stars: 6 }), { stars: ['check'] });
    equal((await wallets.patch(1, { balance: Op.increment('-0.51') })).balance, '-10.50');
    equal((await wallets.patch(1, { kind: "o'clock", balance: '-100' })).balance, '-100.00');
  },

  async 'a foreign key needs its parent, and keeps it'({ db, table }) {
    @model()
    class Artist extends Model {
      @id() @generated('increment') id!: number;
    }
    @model()
    class Album extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Artist) artist?: Related<Artist>;
      @belongsTo(() => Artist, { foreignKey: 'producedBy' }) producer?: Related<Artist>;
      artistId?: number;
      producedBy?: number;
    }
    const albums = db.repository(Album);
    includes((await rejects(db.syncSchema(), ModelDefinitionError)).message, 'Add Artist');
    const artists = await table(Artist);
    await artists.createAll([{}, {}]);
    equal(await albums.create({ id: 1, producedBy: 1 }), { id: 1, artistId: null, producedBy: 1 });
    for (const write of everyWrite(albums, { artistId: 2, producedBy: 9 })) {
      const error = await rejects(write(), ForeignKeyError);
      includes(error.message, 'Album.producedBy', 'Artist');
      equal(error.fields, ['producedBy']);
    }
    equal((await rejects(albums.createAll([{ id: 2 }, { id: 3 }, { id: 4, artistId: 9 }]), ForeignKeyError)).index, 2);
    for (const remove of [
      () => artists.delete(1),
      () => artists.deleteAll([2, 1]),
      () => artists.deleteWhere(Op.all),
    ]) {
      includes((await rejects(remove(), ForeignKeyError)).message, 'Artist', 'Album.producedBy');
    }
    equal([await artists.count(), await albums.count()], [2, 1]);
  },

  async 'a foreign key can be composite'({ table }) {
    @model()
    class Seat extends Model {
      @id() @column('string') row!: string;
      @id() @column('integer') number!: number;
    }
    @model()
    class Ticket extends Model {
      @id() @generated('increment') id!: number;
      @belongsTo(() => Seat) seat?: Related<Seat>;
      seatRow?: string;
      seatNumber?: number;
    }
    const [seats, tickets] = [await table(Seat), await table(Ticket)];
    await seats.create({ row: 'A', number: 1 });
    await tickets.createAll([{ seatRow: 'A', seatNumber: 1 }, { seatRow: 'Z' }]);
    equal((await rejects(tickets.patch(1, { seatNumber: 2 }), ForeignKeyError)).fields, ['seatRow', 'seatNumber']);
    await rejects(seats.delete({ row: 'A', number: 1 }), ForeignKeyError);
  },

  async 'rows of one batch may refer to each other, in any order'({ table }) {
    @model()
    @afterDelete(() => undefined)
    class Employee extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Employee) boss?: Related<Employee>;
      bossId?: number;
    }
    const employees = await table(Employee);
    const chain = range(2500).map((n) => ({ id: 2500 - n, bossId: Math.max(1, 2499 - n) }));
    equal(await employees.createAll(chain), chain);
    await rejects(employees.delete(2), ForeignKeyError);
    equal(await employees.deleteWhere(Op.all), 2500);
  },
};
