import {
  column,
  composed,
  composedFromKeys,
  computed,
  generated,
  id,
  max,
  Model,
  model,
  Op,
  required,
  UniqueViolationError,
} from 'decorm';
import { equal, ok, rejects } from '../assertions';
import { type Cases, range, refused } from '../case';
import { everyWrite } from './validation';

export const derivedFields: Cases = {
  async 'composed and computed fields follow their sources on every write path'({ table }) {
    @model()
    class Person extends Model {
      @id() @column('integer') id!: number;
      @composed(['first', 'last'], ' ', { prefix: 'Dr' }) full!: string;
      @column('integer') @computed((person: Person) => person.full.length) length!: number;
      first!: string;
      last!: string;
    }
    const people = await table(Person);
    const whole = { first: 'Ada', last: 'Byron' };
    await people.create({ id: 1, ...whole, full: 'forged' });
    for (const write of everyWrite(people, { last: 'King' }, whole)) {
      equal((await people.patch(1, whole)).full, 'Dr Ada Byron');
      await write();
      const kings = await people.find({ where: { last: 'King' } });
      ok(
        kings.length > 0 && kings.every(({ full, length }) => full === 'Dr Ada King' && length === 11),
        'the derived fields follow',
      );
    }
  },

  async 'a computed field sees increments, and is validated'({ table }) {
    @model()
    class Line extends Model {
      @id() @generated('increment') id!: number;
      @required() @column('string') name!: string;
      @column('integer') quantity!: number;
      @max(100) @column('integer') @computed((line: Line) => line.quantity * line.name.length) total!: number;
    }
    const lines = await table(Line);
    await lines.create({ name: 'ab', quantity: 0 });
    await Promise.all(range(10).map(() => lines.patch(1, { quantity: Op.increment(1) })));
    equal((await lines.read(1)).total, 20);
    await refused(lines.updateWhere(Op.all, { quantity: Op.increment(41) }), { total: ['max'] });
    await refused(lines.create({ quantity: 1 }), { name: ['required'] });
  },

  async 'a composed key makes its parts read-only'({ table }) {
    @model()
    class Car extends Model {
      @id() @composed(['country', 'number'], '-') plate!: string;
      country!: string;
      @column('integer') number!: number;
      @column('string') colour?: string;
    }
    const cars = await table(Car);
    equal((await cars.create({ country: 'PT', number: 7 })).plate, 'PT-7');
    await rejects(cars.create({ country: 'PT', number: 7 }), UniqueViolationError);
    await refused(cars.create({ number: 8 }), { country: ['required'] });
    await refused(cars.patch('PT-7', { number: 8 }), { number: ['readonly'] });
    equal((await cars.update({ country: 'PT', number: 7, colour: 'red' })).plate, 'PT-7');
    equal([(await cars.upsert({ country: 'PT', number: 7, colour: 'blue' })).colour, await cars.count()], ['blue', 1]);
  },

  async 'composing can skip empty parts, join names and hash'({ table }) {
    @model()
    class Contact extends Model {
      @id() @generated(() => Promise.resolve('made')) @column('string') id!: string;
      @composed(['a', 'b', 'c']) all!: string;
      @composed(['a', 'b', 'c'], '', { skipEmpty: true, suffix: 'c', hash: true }) digest!: string;
      @composedFromKeys(['a', 'b', 'c'], '+', { skipEmpty: true }) given!: string;
      a?: string;
      c?: string;
    }
    const { id: key, all, digest, given } = await (await table(Contact)).create({ a: 'a', c: 'b' });
    // The digest is that of "abc", from the examples of FIPS 180.
    equal(
      [key, all, given, digest],
      ['made', 'a__b', 'a+c', 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad'],
    );
  },

  async 'generated UUIDs sort in the order of their rows'({ table }) {
    @model()
    class Message extends Model {
      @id() @generated() @column('uuid') id!: string;
      @column('integer') position!: number;
    }
    const messages = await table(Message);
    await messages.createAll(range(200).map((position) => ({ position })));
    equal(
      (await messages.find()).map((message) => message.position),
      range(200),
    );
  },

  async 'a database default fills what a create leaves out'({ table }) {
    @model()
    class Job extends Model {
      @id() @generated('increment') @column('bigint') id!: bigint;
      @required() @column('string', { dbDefault: "'it''s new'" }) state!: string;
      @column('timestamp', { dbDefault: 'CURRENT_TIMESTAMP' }) since!: Date;
    }
    const jobs = await table(Job);
    const [job, other] = (await jobs.createAll([{}, { state: 'given', since: null }])) as [Job, Job];
    equal([job.id, job.state, other.state, other.since], [1n, "it's new", 'given', null]);
    ok(Math.abs(job.since.getTime() - Date.now()) < 60_000, 'the default is the present');
    equal(await jobs.count({ since: job.since }), 1);
  },
};
