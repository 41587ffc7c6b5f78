import { Transform, Type } from 'class-transformer';
import {
  IsInt,
  IsOptional,
  MaxLength,
  MinLength,
  registerDecorator,
  ValidateIf,
  ValidateNested,
} from 'class-validator';
import {
  column,
  email,
  embedded,
  extras,
  generated,
  id,
  type Input,
  lowercase,
  min,
  Model,
  model,
  Op,
  type Repository,
  required,
  transient,
  trim,
  validate,
  ValidationError,
} from 'decorm';
import { equal, includes, ok, rejects } from '../assertions';
import { type Cases, pause, refused, unchecked } from '../case';
import { onBothPaths } from './models';

/** Every way to write `values`, to row 1 or to a new row. `whole` is the rest of a valid row. */
export function everyWrite<M extends object>(
  rows: Repository<M>,
  values: Input<M>,
  whole: Input<M> = {},
): (() => Promise<unknown>)[] {
  const fresh = (key: number): never => unchecked({ ...whole, ...values, id: key });
  const change = unchecked({ ...values, id: 1 });
  return [
    () => rows.create(fresh(2)),
    () => rows.createAll([fresh(3)]),
    () => rows.upsert(fresh(4)),
    () => rows.upsertAll([fresh(5)]),
    () => rows.update(change),
    () => rows.updateAll([change]),
    () => rows.patch(1, unchecked(values)),
    () => rows.replace(fresh(1)),
    () => rows.modify(1, (row) => Object.assign(row, values)),
    () => rows.upsert(change),
    () => rows.upsertAll([change]),
    () => rows.updateWhere(Op.all, unchecked(values)),
  ];
}

export const validation: Cases = {
  ...onBothPaths({
    async 'rules and transforms hold on every write path'({ table }) {
      @model()
      class Member extends Model {
        @id() @column('integer') id!: number;
        @required() @trim() @lowercase() @email() email!: string;
      }
      const members = await table(Member);
      await members.create({ id: 1, email: 'a@example.com' });
      for (const write of everyWrite(members, { email: 'nobody' })) await refused(write(), { email: ['email'] });
      for (const write of everyWrite(members, { email: '  ' })) await refused(write(), { email: ['required'] });
      for (const write of everyWrite(members, unchecked({ emial: 'b' }), { email: 'b@example.com' })) {
        includes(
          (await refused(write(), { emial: ['unknown'] })).message,
          'Member has no field "emial". Did you mean "email"?',
        );
      }
      equal(await members.find(), [{ id: 1, email: 'a@example.com' }]);
      for (const write of everyWrite(members, { email: ' B@Example.com ' })) {
        await members.patch(1, { email: 'b@example.com' });
        await write();
        equal(await members.count({ email: Op.ne('b@example.com') }), 0);
      }
    },

    async "class-validator's and class-transformer's decorators hold on every write path"({ table }) {
      class Size {
        @IsInt() width!: number;
      }
      class Named extends Model {
        @id() @column('integer') id!: number;
        @MinLength(2) name!: string;
      }
      @model()
      class Box extends Named {
        @MaxLength(4) @Transform(({ value }) => String(value).trim()) override name = 'box';
        @IsOptional() @Type(() => Number) @IsInt() weight?: number;
        @ValidateNested() @Type(() => Size) size?: Size;
      }
      const boxes = await table(Box);
      await boxes.create({ id: 1 });
      for (const write of everyWrite(boxes, { name: ' a ' })) await refused(write(), { name: ['minLength'] });
      for (const write of everyWrite(boxes, { name: 'abcde' })) await refused(write(), { name: ['maxLength'] });
      for (const write of everyWrite(boxes, { size: { width: 0.5 } }))
        await refused(write(), { 'size.width': ['type', 'isInt'] });
      const box = await boxes.patch(1, unchecked({ weight: '12', size: { width: 3 } }));
      equal(box, { id: 1, name: 'box', weight: 12, size: { width: 3 } });
      ok(box.size instanceof Size, 'the nested object is an instance');
    },

    async 'null for a required field is refused, and leaving it out keeps it'({ table }) {
      @model()
      class Task extends Model {
        @id() @generated('increment') id!: number;
        @required() @column('string') title!: string;
        @column('string') note?: string;
      }
      const tasks = await table(Task);
      await tasks.create({ title: 'a', note: 'b' });
      await refused(tasks.patch(1, { title: null }), { title: ['required'] });
      equal(await tasks.patch(1, { title: undefined, note: null }), { id: 1, title: 'a', note: null });
    },

    async 'keys named __proto__ or constructor change no prototype and skip no rule'({ table }) {
      @model({ table: false })
      class Address extends Model {
        @required() @column('string') city!: string;
      }
      @model()
      class Shop extends Model {
        @id() @column('integer') id!: number;
        @min(0) @column('integer') staff?: number;
        @embedded(() => Address) address?: Address;
        @column('json') settings?: object;
      }
      const shops = await table(Shop);
      const hostile = '"__proto__": { "city": "x", "admin": true }, "constructor": { "prototype": { "admin": true } }';
      const parse = (text: string): never => unchecked(JSON.parse(text));
      await shops.create(parse(`{ "id": 1, "settings": { ${hostile} } }`));
      for (const write of everyWrite(shops, parse(`{ "staff": -1, "address": { ${hostile} } }`))) {
        const rules = {
          'address.__proto__': ['unknown'],
          'address.constructor': ['unknown'],
          'address.city': ['required'],
        };
        await refused(write(), { ...rules, staff: ['min'] });
      }
      for (const write of [
        () => shops.create(parse(`{ "id": 2, "staff": -1, ${hostile} }`)),
        () => shops.patch(1, parse(`{ "staff": -1, ${hostile} }`)),
      ]) {
        equal(Object.keys((await rejects(write(), ValidationError)).errors), ['__proto__', 'constructor', 'staff']);
      }
      const { settings = {} } = await shops.read(1);
      equal(Object.keys(settings).sort(), ['__proto__', 'constructor']);
      ok(!('admin' in settings) && !('admin' in {}), 'no prototype has changed');
    },
  }),

  async 'rules that see the whole model see the stored fields too'({ table }) {
    const isNotName = (target: object, propertyName: string): void =>
      registerDecorator({
        name: 'isNotName',
        target: target.constructor,
        propertyName,
        async: true,
        validator: { validate: (value, context) => pause(1).then(() => value !== (context?.object as Stay).name) },
      });
    @model()
    class Stay extends Model {
      @id() @column('integer') id!: number;
      @column('string') name!: string;
      @isNotName @column('string') host?: string;
      @column('integer') start!: number;
      @validate((end: number, stay: Stay) => Promise.resolve(end > stay.start)) @column('integer') end!: number;
      @ValidateIf((stay: Stay) => stay.end > 100) @MinLength(1) reason?: string;
    }
    const stays = await table(Stay);
    const whole = { name: 'a', host: 'b', start: 1, end: 5 };
    await stays.create({ id: 1, ...whole });
    for (const write of everyWrite(stays, { start: 5 }, whole)) await refused(write(), { end: ['validate'] });
    for (const write of everyWrite(stays, { name: 'b' }, whole)) await refused(write(), { host: ['isNotName'] });
    await refused(stays.patch(1, { end: 101 }), { reason: ['minLength'] });
    equal((await stays.patch(1, { start: 4 })).start, 4);
  },

  async 'a transient field is validated and not stored'({ table }) {
    @model()
    class Signup extends Model {
      @id() @column('integer') id!: number;
      @column('string') pin!: string;
      @transient() @required() @validate((again: string, signup: Signup) => again === signup.pin) pinAgain?: string;
    }
    const signups = await table(Signup);
    await refused(signups.create({ id: 1, pin: '1', pinAgain: '2' }), { pinAgain: ['validate'] });
    equal(await signups.create({ id: 1, pin: '1', pinAgain: '1' }), { id: 1, pin: '1' });
    equal(await signups.patch(1, { pin: '2' }), { id: 1, pin: '2' });
  },

  async 'undeclared keys can be dropped or collected'({ table }) {
    @model({ unknown: 'drop' })
    class Loose extends Model {
      @id() @column('integer') id!: number;
    }
    @model()
    class Open extends Model {
      @id() @column('integer') id!: number;
      @extras() rest?: object;
    }
    equal(await (await table(Loose)).create(unchecked({ id: 1, colour: 'red' })), { id: 1 });
    const open = await table(Open);
    await open.create(unchecked({ id: 1, colour: 'red' }));
    equal(await open.patch(1, unchecked({ size: 2 })), { id: 1, rest: { colour: 'red', size: 2 } });
  },

  async 'empty values count as absent, and listed values are the only ones'({ table }) {
    @model()
    class Shirt extends Model {
      @id() @column('integer') id!: number;
      @trim() @column({ values: ['s', 'm'], empty: [''], default: 'm' }) size!: string;
    }
    const shirts = await table(Shirt);
    equal((await shirts.create({ id: 1, size: ' ' })).size, 'm');
    await refused(shirts.patch(1, { size: 'xl' }), { size: ['values'] });
  },
};
