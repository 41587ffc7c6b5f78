import {
  check,
  column,
  ConnectionError,
  Database,
  id,
  MigrationError,
  Model,
  model,
  ModelDefinitionError,
  Op,
  required,
  unique,
  UniqueViolationError,
  version,
} from 'decorm';
import { equal, includes, rejects } from '../assertions';
import { type Cases, refused, type Setup } from '../case';
import { noteModel } from './models';

/** Stores two rows under a first version of the model "Pet", and gives a Database for a second. */
async function afterFirstRelease({ db, table }: Setup): Promise<Database> {
  @model()
  class Pet extends Model {
    @id() @column('integer') id!: number;
    @column('string') name!: string;
  }
  await (
    await table(Pet)
  ).createAll([
    { id: 1, name: 'Rex' },
    { id: 2, name: 'Rex' },
  ]);
  return new Database({ adapter: db.adapter });
}

export const schema: Cases = {
  async 'a table exists once it is synced, and syncing again keeps its rows'({ db }) {
    const Note = noteModel();
    const notes = db.repository(Note);
    equal(await db.hasTable(Note), false);
    await db.syncSchema();
    await notes.create({ title: 'kept' });
    await db.syncSchema();
    equal([await db.hasTable(Note), await notes.count()], [true, 1]);
  },

  async 'a missing table is a MigrationError that names the model and the fix'({ db }) {
    const notes = db.repository(noteModel());
    for (const call of [() => notes.create({ title: 'a' }), () => notes.find(), () => notes.patch(1, { title: 'b' })]) {
      includes((await rejects(call(), MigrationError)).message, '"note"', 'Note', 'syncSchema');
    }
  },

  async 'new fields get columns, and existing rows get their defaults'(setup) {
    @model()
    class Pet extends Model {
      @id() @column('integer') id!: number;
      @column('string', { renamedFrom: 'name' }) callName!: string;
      @column('integer') age!: number | null;
      @required() @column('string', { default: "dog's" }) bowl!: string;
      @version() version!: number;
    }
    const db = await afterFirstRelease(setup);
    includes((await rejects(db.repository(Pet).read(1), MigrationError)).message, 'Pet.callName', 'syncSchema');
    await db.syncSchema();
    equal(await db.repository(Pet).read(1), { id: 1, callName: 'Rex', age: null, bowl: "dog's", version: 1 });
  },

  async 'new constraints are added to an existing table'(setup) {
    @model()
    class Pet extends Model {
      @id() @column('integer') @check(Op.lt(10)) id!: number;
      @column('string') @unique() chip!: string | null;
    }
    const db = await afterFirstRelease(setup);
    const pets = db.repository(Pet);
    await db.syncSchema();
    await pets.patch(1, { chip: 'a' });
    await rejects(pets.patch(2, { chip: 'a' }), UniqueViolationError);
    await refused(pets.create({ id: 10 }), { id: ['check'] });
    equal((await setup.db.repository<{ name: string }>('Pet').read(1)).name, 'Rex', 'A column that the model dropped');
  },

  async 'a sync that the stored rows do not fit changes nothing'(setup) {
    @model({ name: 'Pet' })
    class UniquePet extends Model {
      @id() @column('integer') id!: number;
      @column('string') @unique() name!: string;
    }
    @model({ name: 'Pet' })
    class OwnedPet extends Model {
      @id() @column('integer') id!: number;
      @required() @column('string') owner!: string;
    }
    const { adapter } = await afterFirstRelease(setup);
    const Note = noteModel();
    for (const Pet of [UniquePet, OwnedPet]) {
      const db = new Database({ adapter, models: [Note, Pet] });
      includes((await rejects(db.syncSchema(), MigrationError)).message, 'Pet', 'changed nothing');
      equal(await db.hasTable(Note), false);
    }
  },

  async 'a field without a known type is refused, with the fix'({ db }) {
    @model()
    class Draft extends Model {
      @id() @column('integer') id!: number;
      @required() subtitle!: string | null;
    }
    const drafts = db.repository(Draft);
    for (const call of [() => db.syncSchema(), () => drafts.create({ id: 1, subtitle: 'a' })]) {
      includes((await rejects(call(), ModelDefinitionError)).message, 'Draft.subtitle', "@column('string')");
    }
  },

  async 'names stay names, whatever they hold'({ table }) {
    @model({ table: 'order "by"; --' })
    class Odd extends Model {
      @id() @column('integer', { name: 'select' }) id!: number;
      @unique() @column('string', { name: 'it\'s $1? "ö"', values: ["a'\\", 'b'] }) text!: string;
    }
    const rows = await table(Odd);
    await rows.create({ id: 1, text: "a'\\" });
    equal((await rejects(rows.create({ id: 2, text: "a'\\" }), UniqueViolationError)).fields, ['text']);
    equal(await rows.upsert({ id: 1, text: 'b' }), { id: 1, text: 'b' });
  },

  async 'two classes with one name keep their own tables'({ table }) {
    const [first, second] = ['left', 'right'].map((name) => {
      @model({ table: name })
      class Item extends Model {
        @id() @column('string') id!: string;
      }
      return Item;
    });
    const [left, right] = [
      await table(first as NonNullable<typeof first>),
      await table(second as NonNullable<typeof second>),
    ];
    await left.create({ id: 'a' });
    equal([await left.count(), await right.count()], [1, 0]);
  },

  async 'a closed database refuses calls'({ db, table }) {
    const notes = await table(noteModel());
    await db.close();
    await rejects(notes.find(), ConnectionError);
  },
};
