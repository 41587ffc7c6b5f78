// What is done another way for speed must give what the plain way gives.
import { isEmail, maxLength as fitsLength } from 'class-validator';
import {
  afterRead,
  belongsTo,
  column,
  Database,
  defineModel,
  email,
  hasMany,
  id,
  maxlength,
  min,
  Model,
  model,
  onCreate,
  Op,
  withIdentityMap,
} from 'decorm';
import { memory } from 'decorm/memory';
import { conformanceCases } from 'decorm/testing';
import fc from 'fast-check';
import { synced } from '../../../test/support/backends';
import { node, TSX } from '../../../test/support/project';

const range = (count) => [...Array(count).keys()];

describe('an adapter that declares latency', () => {
  for (const { name, run } of conformanceCases({ adapter: () => ({ ...memory(), hasLatency: true }) }))
    if (/^(merged reads|reads|includes|handlers|transaction|propagation|closing|sandboxes)/.test(name)) test(name, run);

  test('gets sibling includes side by side, but in a transaction in turn', async () => {
    const Node = defineModel('Node', {
      id: [id(), column('integer')],
      parent: [belongsTo(() => Node)],
      children: [hasMany(() => Node, { foreignKey: 'parentId' })],
    });
    const real = memory();
    let [running, most] = [0, 0];
    const select = async (request, scope) => {
      most = Math.max(most, ++running);
      await new Promise((resolve) => setTimeout(resolve, 5));
      return real.select(request, scope).finally(() => running--);
    };
    const db = await synced({ ...real, select, hasLatency: true }, [Node]);
    const nodes = db.repository(Node);
    await nodes.createAll([{ id: 1 }, { id: 2, parentId: 1 }]);
    const load = () => nodes.read(2, { include: { parent: true, children: true } });
    const expected = { id: 2, parentId: 1, parent: { id: 1, parentId: null }, children: [] };
    expect([await db.transaction(load), most]).toEqual([expected, 1]);
    expect([await load(), most]).toEqual([expected, 2]);
  });

  test('leaves a shared instance with the last sibling include, whichever query is the slowest', async () => {
    const Node = defineModel('Node', {
      id: [id(), column('integer')],
      left: [belongsTo(() => Node)],
      right: [belongsTo(() => Node)],
      lefties: [hasMany(() => Node, { foreignKey: 'leftId' })],
    });
    const real = memory();
    let [selects, slowest] = [0, 0];
    const select = async (request, scope) => {
      if (++selects === slowest) await new Promise((resolve) => setTimeout(resolve, 5));
      return real.select(request, scope);
    };
    const nodes = (await synced({ ...real, select, hasLatency: true }, [Node])).repository(Node);
    await nodes.createAll([{ id: 1 }, { id: 2, leftId: 1, rightId: 1 }, { id: 3, leftId: 1 }]);
    const only = (id) => ({ include: { lefties: { where: { id } } } });
    for (slowest = 1; slowest <= 5; slowest++) {
      selects = 0;
      const node: any = await withIdentityMap(() => nodes.read(2, { include: { left: only(2), right: only(3) } }));
      expect(node.left.lefties.map(({ id }) => id)).toEqual([3]);
    }
  });
});

test('a loaded instance has what its constructor, private fields and initialisers give it', async () => {
  class Row extends Model {
    @id() @column('integer') id!: number;
  }
  @model()
  class Declaring extends Row {
    scratch?: string;
    @belongsTo(() => Declaring) parent?: object;
  }
  @model()
  class Secretive extends Row {
    #seen: boolean | undefined;
    see() {
      return (this.#seen = !this.#seen);
    }
  }
  const constructed = new WeakSet();
  @model()
  class Constructing extends Row {
    constructor() {
      super();
      constructed.add(this);
    }
  }
  @model()
  class Initialising extends Row {
    notes = [];
  }
  let made = 0;
  @model()
  class Counting extends Row {
    serial = made++ > 400 ? 'late' : undefined;
  }
  const db = await synced(memory(), [Declaring, Secretive, Constructing, Initialising, Counting]);
  const loaded = async (modelClass): Promise<any> =>
    (await db.repository(modelClass).createAll(range(300).map((key) => ({ id: key })))).at(-1);
  const declaring = await loaded(Declaring);
  expect([declaring instanceof Declaring, Object.keys(declaring)]).toEqual([true, ['id', 'scratch', 'parentId']]);
  expect((await loaded(Secretive)).see()).toBe(true);
  expect(constructed.has(await loaded(Constructing))).toBe(true);
  expect((await loaded(Initialising)).notes).toEqual([]);
  expect((await loaded(Counting)).serial).toBe('late');
});

test('names stay names in the code that is written for a busy model', async () => {
  const names = ['a"]; throw 1; //', 'back\\slash', 'line\u2028break', '0'];
  const fields = Object.fromEntries(names.map((name, i) => [name, [column('string', { name: `c${i}"\\` })]]));
  const Odd = defineModel('Odd', { id: [id(), column('integer')], ...fields });
  const db = await synced(memory(), [Odd]);
  const rows = range(300).map((key) => ({ id: key, ...Object.fromEntries(names.map((name) => [name, name + key])) }));
  expect(await db.repository(Odd).createAll(rows)).toEqual(rows);
});

test('a busy model takes nothing from a polluted Object.prototype', async () => {
  const Account = defineModel('Account', { id: [id(), column('integer')], role: [column('string')] });
  const accounts = (await synced(memory(), [Account])).repository(Account);
  await accounts.createAll(range(300).map((key) => ({ id: key })));
  const inherited = Object.create(Object.assign(Object.create(null), { role: 'admin' }));
  expect((await accounts.create(Object.assign(inherited, { id: 300 }))).role).toBeNull();
});

test('where code cannot be written at run time, a busy model works all the same', async () => {
  const script = `
    const { column, Database, defineModel, id, min } = require('decorm');
    const Row = defineModel('Row', { id: [id(), column('integer'), min(0)] });
    const db = new Database({ adapter: require('decorm/memory').memory(), models: [Row] });
    const rows = [...Array(300).keys()].map((id) => ({ id }));
    globalThis.Function = new Proxy(Function, { construct() { console.log('refused'); throw new EvalError(); } });
    db.syncSchema()
      .then(() => db.repository(Row).createAll(rows))
      .then((created) => console.log(JSON.stringify(created) === JSON.stringify(rows)))
      .then(() => db.repository(Row).create({ id: -1 }))
      .catch((error) => console.log(error.name));`;
  expect(await node([TSX, '--conditions=decorm-source', '-e', script])).toBe('refused\ntrue\nValidationError\n');
});

test('handlers run one at a time and in order, whether or not they give promises', async () => {
  const log = [];
  const now = (_context, data, _key, row) => void log.push(`${data}${row.id}`);
  const later = (...args: [any, any, any, any]) =>
    new Promise((resolve) => setTimeout(resolve, 1)).then(() => now(...args));
  const Row = defineModel('Row', {
    id: [id(), column('integer'), onCreate(now, 'a'), onCreate(later, 'b'), onCreate(now, 'c'), afterRead(now, 'r')],
  });
  const db = new Database({ adapter: memory(), models: [Row] });
  await db.syncSchema();
  await db.repository(Row).createAll([{ id: 1 }, { id: 2 }]);
  await db.repository(Row).find();
  expect(log.join(' ')).toBe('a1 b1 c1 a2 b2 c2 r1 r2');
});

test('@email() accepts exactly what class-validator does', () => {
  const Contact = defineModel('Contact', { address: [email()] });
  const text = (characters) => fc.string({ unit: fc.constantFrom(...characters), minLength: 1, maxLength: 24 });
  const address = fc
    .tuple(text('aZ09_+-.aaaa'), text('aZ09-_.aaaaaaaaaa'), fc.constantFrom('com', 'a', 'c0m', 'XY', 'xn', '\u212Ak'))
    .map(([user, host, top]) => `${user}@${host}.${top}`);
  const property = fc.property(address, fc.constantFrom(1, 1, 4), (given, times) => {
    const padded = given.replace(/^./, 'a'.repeat(times ** 3));
    expect(new Contact({ address: padded }).hasErrors() === undefined).toBe(isEmail(padded));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test('@maxlength() accepts exactly what class-validator does', () => {
  const Named = defineModel('Named', { name: [column('string'), maxlength(3)] });
  const text = fc.string({ unit: fc.constantFrom('a', '😀', '\uFE0F', 'é'), minLength: 1, maxLength: 6 });
  const property = fc.property(text, (name) => !new Named({ name }).hasErrors() === fitsLength(name, 3));
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('bigints and decimals keep their exact order, also where they round to one float', async () => {
  const Sum = defineModel('Sum', {
    id: [id(), column('integer')],
    whole: [column('bigint')],
    exact: [column('decimal')],
  });
  const sums = (await synced(memory(), [Sum])).repository(Sum);
  const centre = fc.constantFrom(0n, 2n ** 53n, -(2n ** 53n), 2n ** 62n, -(2n ** 62n));
  const value = fc.tuple(centre, fc.bigInt(-600n, 600n)).map(([middle, offset]) => middle + offset);
  const frames = fc.constantFrom(['', ''], ['0.', ''], ['1', '0'.repeat(400)], [`0.${'0'.repeat(400)}`, '']);
  const property = fc.asyncProperty(fc.uniqueArray(value, { minLength: 1 }), frames, async (values, [head, tail]) => {
    const exactOf = (whole) =>
      `${whole < 0n ? '-' : ''}${head}${String(whole).replace('-', '').padStart(19, '0')}${tail}`;
    await sums.deleteWhere(Op.all);
    await sums.createAll(values.map((whole, id) => ({ id, whole, exact: exactOf(whole) })));
    const rising = values.toSorted((a, b) => (a < b ? -1 : 1));
    for (const field of ['whole', 'exact']) {
      expect(await sums.pluck('whole', { order: { [field]: 'asc' } })).toEqual(rising);
      expect(await sums.pluck('whole', { order: { [field]: 'desc' } })).toEqual(rising.toReversed());
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test('@min() tells decimals apart that round to one float', () => {
  const Priced = defineModel('Priced', { price: [column('decimal'), min(0.1)] });
  const passes = (price) => !new Priced({ price }).hasErrors();
  expect(['0.09999999999999999999', '0.100', '+0.10000000000000000001', '-1'].map(passes)).toEqual([
    false,
    true,
    true,
    false,
  ]);
});

test("upsert finds a row by what another field's setter makes of its key", async () => {
  class Named extends Model {
    declare slug: string;
    #name?: string;
    get name() {
      return this.#name;
    }
    set name(name) {
      this.#name = name;
      if (name) this.slug = name.toLowerCase();
    }
  }
  const Tag = defineModel('Tag', { slug: [id(), column('string')], name: [column('string')] }, { base: Named });
  const tags = (await synced(memory(), [Tag])).repository(Tag);
  await tags.create({ name: 'ab' });
  expect((await tags.upsert({ slug: 'AB', name: 'AB' }, { onConflict: 'ignore' })).name).toBe('ab');
});
