import {
  after,
  column,
  combine,
  Context,
  defineModel,
  id,
  lowercase,
  Model,
  model,
  ModelDefinitionError,
  on,
  onCreate,
  onRead,
  onUpdate,
  Operations,
  required,
} from 'decorm';
import { memory } from 'decorm/memory';
import { synced } from '../../../test/support/backends';

const repositoryOf = async (modelClass) => (await synced(memory(), [modelClass])).repository<any>(modelClass);

let calls = [];
beforeEach(() => (calls = []));
const record = (_context, label) => calls.push(label);

test('handlers run by priority, then parents first, then in source order', async () => {
  @model({ table: false })
  class Parent extends Model {
    @id() @onCreate(record, 'parent') @onCreate(record, 'parent, last', { priority: 90 }) id!: number;
  }
  @onCreate(record, 'above the model')
  @model()
  @onCreate(record, 'below the model')
  class Child extends Parent {
    @onCreate(record, 'a1') @onCreate(record, 'a2') a?: string;
    @onCreate()
    method() {
      calls.push('method');
    }
    @onCreate(record, 'b') @onCreate(record, 'child, first', { priority: 10 }) b?: string;
  }
  await (await repositoryOf(Child)).create({ id: 1 });
  expect(calls).toEqual([
    'child, first',
    'parent',
    'above the model',
    'below the model',
    'a1',
    'a2',
    'method',
    'b',
    'parent, last',
  ]);
});

test('a handler gets the repository, its data, its field and both models', async () => {
  const handler = jest.fn();
  const Thing = defineModel('Thing', {
    id: [id(), column('integer')],
    a: [column('string'), after(['update'], handler, { some: 'data' })],
  });
  const things = await repositoryOf(Thing);
  await things.create({ id: 1, a: 'old' });
  await things.patch(1, { a: 'new' });
  expect(handler.mock.contexts).toEqual([things]);
  expect(handler.mock.calls).toEqual([
    [expect.any(Context), { some: 'data' }, 'a', { id: 1, a: 'new' }, { id: 1, a: 'old' }],
  ]);
});

test('a marked method runs once, in its overridden form, with the context and the old model', async () => {
  @model()
  class Parent extends Model {
    @id() id!: number;
    @column() a?: string;
    @onUpdate()
    note(..._args) {
      calls.push(['parent', ..._args]);
    }
  }
  @model()
  class Child extends Parent {
    @on('update')
    note(context, old) {
      calls.push([context.operation, old.a, this.a]);
    }
  }
  const children = await repositoryOf(Child);
  await children.create({ id: 1, a: 'old' });
  await children.patch(1, { a: 'new' });
  expect(calls).toEqual([['update', 'old', 'new']]);
});

test('an on-read handler sees only the key, and can change it', async () => {
  const normalise = (_context, _data, _key, tag) => {
    calls.push({ ...tag });
    tag.name = tag.name.toLowerCase();
  };
  @model()
  class Tag extends Model {
    @id() @onRead(normalise) name!: string;
    @column() colour: string = 'red';
  }
  const tags = await repositoryOf(Tag);
  await tags.create({ name: 'orm' });
  expect([await tags.findById('ORM'), calls]).toEqual([{ name: 'orm', colour: 'red' }, [{ name: 'ORM' }]]);
});

test('decorators can be combined into one', async () => {
  const slug = () => combine(required(), lowercase(), onCreate(record, 'first'), onCreate(record, 'second'));
  @model()
  class Page extends Model {
    @slug() slug!: string;
  }
  expect([await (await repositoryOf(Page)).create({ slug: 'A' }), calls]).toEqual([{ slug: 'a' }, ['first', 'second']]);
});

describe('Operations', () => {
  const Parent = defineModel('Parent', { a: [column('string')] });
  const Child = defineModel('Child', { b: [column('string'), onCreate(record, 'declared')] }, { base: Parent });

  test('adds a handler to subclasses and to repositories that exist, until it is removed', async () => {
    const children = await repositoryOf(Child);
    const handler = (_context, data, key) => calls.push(`${data} ${key}`);
    const remove = Operations.register(handler, 'on.create', Parent, 'a', { data: 'registered' });
    expect([Operations.get('on.create', Child), Operations.get('on.create', Child, 'b')]).toEqual([
      [handler, record],
      [record],
    ]);
    await children.create({});
    remove();
    await children.create({});
    expect(calls).toEqual(['registered a', 'declared', 'declared']);
  });

  test('refuses an unknown event or field', () => {
    expect(() => Operations.register(record, 'on.craete' as any, Parent)).toThrow('Did you mean "on.create"?');
    expect(() => Operations.register(record, 'on.create', Parent, 'b')).toThrow(ModelDefinitionError);
  });
});

describe('Context', () => {
  test('lookups fall through to the parent, and writes do not', () => {
    const parent = new Context({ a: 1, b: 1 });
    const child = parent.child({ b: undefined }).set('c', 3).accumulate({ d: 4 });
    expect(['a', 'b', 'c', 'd', 'toString'].map((key) => child.get(key))).toEqual([1, undefined, 3, 4, undefined]);
    expect([child.has('b'), parent.has('c'), child.parent, parent.parent]).toEqual([true, false, parent, undefined]);
  });

  test('run nests, lasts across awaits and ends with its function', async () => {
    const inner = () => Promise.resolve().then(() => ['a', 'b'].map((key) => Context.current.get(key)));
    expect(await Context.run({ a: 1, b: 1 }, () => Context.run({ b: 2 }, inner))).toEqual([1, 2]);
    expect(Context.current).toBeUndefined();
  });

  test('one that is passed is the ambient one during the call, and falls through to the one before', async () => {
    const passed = new Context({ a: 'passed' });
    const look = (context) => {
      calls.push([
        context === passed,
        Context.current === passed,
        context.get('a'),
        context.child().get('b'),
        context.operation,
      ]);
      context.set('c', context.timestamp);
    };
    const things = await repositoryOf(defineModel('Thing', { a: [column('string'), onCreate(look)] }));
    const before = Date.now();
    await Context.run({ a: 'ambient', b: 'ambient' }, () => things.create({}, passed));
    expect(calls).toEqual([[true, true, 'passed', 'ambient', 'create']]);
    expect(passed.get('c').getTime()).toBeGreaterThanOrEqual(before);
    expect(passed.has('b')).toBe(false);
  });
});
