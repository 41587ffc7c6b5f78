import { inspect } from 'node:util';
import { Exclude, Expose, Transform } from 'class-transformer';
import {
  belongsTo,
  column,
  defineModel,
  embedded,
  extras,
  hash,
  hidden,
  id,
  isModel,
  Model,
  model,
  ModelDefinitionError,
  ModelKeys,
  required,
  transient,
  ValidationError,
} from 'decorm';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';

@model({ table: false })
class Address extends Model {
  @required() city!: string;
  @hidden() doorCode?: string;
  @column('timestamp') since?: Date;
}

@model()
class Person extends Model {
  @id() id!: number;
  @column() name: string = 'anonymous';
  @column('json') data?: unknown;
  @column('bigint') big?: bigint;
  @column('bytes') photo?: Uint8Array;
  @column('timestamp', { array: true }) visits?: Date[];
  @hash({ cost: 4 }) password?: string;
  @embedded(() => Address) home?: Address;
  @embedded(() => Address, { map: true }) places?: Record<string, Address>;
  @transient() anything?: unknown;
}

const everything = () => ({
  id: 1,
  name: 'Ada',
  data: { __type: 'date', __model: 'Person', list: [1, null, { value: 'x' }] },
  big: 2n ** 60n,
  photo: new Uint8Array([0, 255]),
  visits: [new Date(0)],
  password: 'my secret',
  home: { city: 'London', doorCode: '4711', since: new Date(5) },
  places: { work: { city: 'Paris' }, __type: { city: 'Odd' } },
  anything: { at: new Date(7), n: 5n, nan: NaN, bytes: new Uint8Array([1]), inner: new Address({ city: 'Rome' }) },
});

describe('constructing', () => {
  test('declared fields are copied after initialisers, and nested models rebuilt', () => {
    const values = { ...everything(), undeclared: 1 };
    const person = new Person(values);
    expect(person.name).toBe('Ada');
    expect(new Person({ id: 1 }).name).toBe('anonymous');
    expect(person).not.toHaveProperty('undeclared');
    expect(person.home).toBeInstanceOf(Address);
    expect(person.places.work).toBeInstanceOf(Address);
    expect(person.data).toEqual(values.data);
    expect(person.data).not.toBe(values.data);
    expect([person.constructor, Person.name]).toEqual([Person, 'Person']);
  });

  test("a subclass's initialisers and constructor come first too", () => {
    @model()
    class Admin extends Person {
      @column() level: number = 1;
      #secret = 'kept';
      constructor(name?: string) {
        super({ name, level: 2 });
      }
      reveal() {
        return this.#secret;
      }
    }
    const admin = new Admin('Grace');
    expect([admin.name, admin.level, admin.reveal(), admin instanceof Person]).toEqual(['Grace', 2, 'kept', true]);
  });

  test('fromObject shares nested values, and fromModel copies them', () => {
    const values = everything();
    expect(Model.fromObject(new Person(), values).home).toBe(values.home);
    expect(Model.fromModel(new Person(), values).home).toBeInstanceOf(Address);
  });

  test('undeclared keys go to an extras field, without touching a prototype', () => {
    const Open = defineModel('Open', { rest: [extras()] });
    const { rest } = new Open(JSON.parse('{ "a": 1, "__proto__": { "b": 2 } }')) as any;
    expect([Object.keys(rest), rest.b]).toEqual([['a', '__proto__'], undefined]);
  });

  test('a model that contains itself is refused', () => {
    @model({ table: false })
    class Node extends Model {
      @embedded(() => Node) next?: object;
    }
    const values: any = {};
    values.next = values;
    expect(() => new Node(values)).toThrow(ValidationError);
    const node = new Node();
    node.next = node;
    expect(Object.keys(node.hasErrors())).toEqual(['next.next']);
  });
});

describe('hasErrors', () => {
  const person = new Person({ home: {}, big: 1 });

  test('gives rules by path, and undefined for a valid model', () => {
    expect(person.hasErrors()).toEqual({
      id: { required: 'id is required' },
      big: { type: 'big must be a bigint, not a number' },
      'home.city': { required: 'city is required' },
    });
    expect(new Person(everything()).hasErrors()).toBeUndefined();
  });

  test('skips fields and paths, given one by one or as an array', async () => {
    expect(Object.keys(person.hasErrors('id', 'home'))).toEqual(['big']);
    expect(Object.keys(person.hasErrors(['big', 'home.city']))).toEqual(['id']);
    expect(Object.keys(await Model.hasErrors(person, true, 'id', 'big'))).toEqual(['home.city']);
  });
});

describe('equals and hash', () => {
  test('go by content, whatever the order of keys', () => {
    const [one, two] = [
      new Person({ ...everything(), data: { a: 1, b: 2 } }),
      new Person({ ...everything(), data: { b: 2, a: 1 } }),
    ];
    expect([one.equals(two), one.hash() === two.hash()]).toEqual([true, true]);
    two.home.doorCode = 'other';
    expect([one.equals(two), one.hash() === two.hash()]).toEqual([false, false]);
    expect([one.equals(two, 'home'), one.equals(two, ['home']), one.equals(undefined)]).toEqual([true, true, false]);
    expect(new Address({ city: 'x' }).equals({ city: 'x' })).toBe(false);
  });

  test('the digest is SHA-256 of the name and the fields, and can be replaced', () => {
    // printf '["Address",{"city":"London"}]' | sha256sum
    expect(new Address({ city: 'London' }).hash()).toBe(
      'd27a8123ac2a529bd4cb87caa62215d107acb3f6cda95757fddb3db0fbf6ea90',
    );
    Model.setDigest((text) => text);
    expect(Model.hash(new Address({ city: 'London' }))).toBe('["Address",{"city":"London"}]');
    Model.setDigest();
  });
});

describe('serializing', () => {
  test('round-trips every type', () => {
    const person = new Person(everything());
    const copy = Model.deserialize<Person>(person.serialize({ hidden: true }));
    expect(copy).toBeInstanceOf(Person);
    expect(copy).toEqual(person);
    expect((copy.anything as any).inner).toBeInstanceOf(Address);
    expect(copy.equals(person)).toBe(true);
  });

  test('names the model, and leaves hidden fields out at any depth', () => {
    const text = new Person(everything()).serialize();
    expect(JSON.parse(text)).toMatchObject({ [ModelKeys.ANCHOR]: 'Person', big: '1152921504606846976', photo: 'AP8=' });
    expect(text).not.toMatch(/my secret|4711/);
  });

  test('keeps an invalid value as it was', () => {
    const copy = Person.deserialize<Person>(new Person({ big: '5', photo: 3 }).serialize());
    expect([copy.big, copy.photo]).toEqual(['5', 3]);
  });

  test('refuses text that is no model, or not the expected one', () => {
    for (const text of ['{ "password": "my secret', '[]', '{}'])
      expect(() => Model.deserialize(text)).toThrow(ValidationError);
    expect(() => Model.deserialize('{ "__model": "Nobody" }')).toThrow(ModelDefinitionError);
    expect(() => Person.deserialize(new Address({ city: 'x' }).serialize())).toThrow(ValidationError);
  });

  test('the format can be replaced', () => {
    Model.setSerializer({ serialize: (one: Address) => one.city, deserialize: (city) => new Address({ city }) });
    expect(Model.deserialize<Address>(new Address({ city: 'Oslo' }).serialize()).city).toBe('Oslo');
    Model.setSerializer();
  });
});

describe('output', () => {
  test('toJSON is plain JSON', () => {
    expect(new Person({ ...everything(), anything: undefined, places: undefined, data: 1 }).toJSON()).toStrictEqual({
      id: 1,
      name: 'Ada',
      data: 1,
      big: '1152921504606846976',
      photo: 'AP8=',
      visits: ['1970-01-01T00:00:00.000Z'],
      home: { city: 'London', since: '1970-01-01T00:00:00.005Z' },
    });
  });

  test.each(BACKENDS)('on %s, JSON, logs and text show no hidden field, alone or nested', async (backend) => {
    @model()
    class Post extends Model {
      @id() id!: number;
      @belongsTo(() => Person) author?: Person;
    }
    const loaded = await (await synced(emptyAdapter[backend](), [Person])).repository(Person).create(everything());
    for (const person of [loaded, new Person(everything())]) {
      const post = Object.assign(new Post({ id: 1 }), { author: person });
      for (const text of [person, post].flatMap((one) => [
        JSON.stringify(one),
        inspect(one, { depth: 9, showHidden: true }),
        `${one}`,
      ])) {
        expect(text).toContain('London');
        expect(text).not.toMatch(/my secret|\$2b\$|4711/);
      }
      expect([person.password, person.home.doorCode]).toEqual([expect.any(String), '4711']);
    }
  });

  test("class-transformer's Exclude and Expose shape toJSON", () => {
    @model()
    class Shown extends Model {
      @Expose({ name: 'first_name' }) first?: string;
      @Exclude() notes?: string;
      @Expose({ groups: ['admin'] }) salary?: number;
      @Transform(({ value }) => `${value}!`, { toPlainOnly: true }) last?: string;
      @Expose() @hidden() token?: string;
      @Expose() get full() {
        return `${this.first} ${this.last}`;
      }
    }
    @model()
    @Exclude()
    class Closed extends Model {
      @Expose() @column() shown?: string;
      @column() rest?: string;
    }
    const shown = new Shown({ first: 'a', last: 'b', notes: 'c', token: 'd', salary: 1 });
    expect([shown.toJSON(), shown.notes]).toEqual([{ first_name: 'a', last: 'b!', full: 'a b' }, 'c']);
    expect(new Closed({ shown: 'a', rest: 'b' }).toJSON()).toEqual({ shown: 'a' });
  });
});

describe('statics', () => {
  test('find and describe models', () => {
    expect(Model.get('Person')).toBe(Person);
    expect(Model.build({ __model: 'Address', city: 'x' })).toBeInstanceOf(Address);
    expect(Model.build({ city: 'x' }, 'Address')).toEqual(new Address({ city: 'x' }));
    expect(Model.getAttributes(Address)).toEqual(['city', 'doorCode', 'since']);
    expect([Model.getMetadata(new Address()), Model.key('audit')]).toEqual(['Address', 'decorm:audit']);
    expect([Model.isPropertyModel(new Person(), 'home'), Model.isPropertyModel(Person, 'name')]).toEqual([true, false]);
    expect([new Address(), Address, { __model: 'Address' }, null].map(isModel)).toEqual([true, false, false, false]);
  });

  test('a class can be registered by hand, under any name', () => {
    class Plain extends Model {
      @required() label!: string;
    }
    Model.register(Plain, 'Renamed');
    const plain = Model.deserialize<Plain>(Model.build({ label: 'a' }, 'Renamed').serialize());
    expect([plain instanceof Plain, plain.label, Model.getMetadata(Plain)]).toEqual([true, 'a', 'Renamed']);
  });

  test('the builder can be replaced', () => {
    Model.setBuilder(Model.fromObject);
    expect([Model.getBuilder(), new Person({ home: {} }).home instanceof Address]).toEqual([Model.fromObject, false]);
    Model.setBuilder();
    expect(new Person({ home: {} }).home).toBeInstanceOf(Address);
  });

  test('the registry can be replaced', () => {
    const classes = new Map();
    Model.setRegistry({ register: (one, name) => void classes.set(name, one), get: (name) => classes.get(name) });
    const Late = defineModel('Late', { a: [column('string')] });
    expect([...classes]).toEqual([['Late', Late]]);
    expect(Model.get('Person')).toBeUndefined();
  });
});
