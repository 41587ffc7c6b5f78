// Most writes are one statement, unless a handler needs the row. Neither that nor the backend may show in what is stored.
import { belongsTo, column, defineModel, deletedAt, id, onCreateUpdate, onDelete, Op, unique, version } from 'decorm';
import fc from 'fast-check';
import { BACKENDS, emptyAdapter, synced } from './support/backends';

const RUNS = Number(process.env.PROPERTY_RUNS ?? 300);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);

const SHAPES = {
  'cascading rows': { onDelete: 'cascade' },
  'rows with a unique field': { onDelete: 'set null', isUnique: true },
  'softly deleted rows': { onDelete: 'restrict', isUnique: true, isSoft: true },
};

function modelsOf({ onDelete: rule, isUnique = false, isSoft = false }, isHandled): any[] {
  const common = () => ({
    id: [id(), column('integer'), ...(isHandled ? [onCreateUpdate(() => {}), onDelete(() => {})] : [])],
    version: [version()],
    ...(isSoft && { deletedAt: [deletedAt()] }),
  });
  const Shelf = defineModel('Shelf', common());
  const Book = defineModel('Book', {
    ...common(),
    code: [column('string'), ...(isUnique ? [unique()] : [])],
    amount: [column('integer', { default: 0 })],
    price: [column('decimal', { precision: 5, scale: 2 })],
    exact: [column('decimal')],
    rough: [column('float')],
    data: [column('json')],
    shelf: [belongsTo(() => Shelf, { onDelete: rule })],
  });
  return [Book, Shelf];
}

// The pools are small, and have several spellings of one value, so that many writes change nothing or nearly so.
const VALUES = {
  code: ['a', 'A', 'a ', '', 'NULL', null],
  amount: [0, 1, 2 ** 31 - 1, null],
  price: ['1.5', '1.50', '999.99', null],
  exact: ['1', '1.0', '1.00', null],
  rough: [0, -0, 0.1, 1e20, null],
  data: ['null', { a: 1, b: 2 }, { b: 2, a: 1 }, [], null],
  shelfId: [1, 2, null],
};
const AMOUNTS = { amount: [0, 1, -1], price: ['0', '0.01'], exact: ['0', '0.0', '-1'], rough: [0, 0.2] };

const entriesOf = (pools, wrap = (value) => value) =>
  Object.entries<any[]>(pools).flatMap(([name, pool]) => pool.map((value) => [name, wrap(value)]));
const some = (entries) => fc.array(fc.constantFrom(...entries), { minLength: 1, maxLength: 2 }).map(Object.fromEntries);
const values = some(entriesOf(VALUES));
const changes = some([...entriesOf(VALUES), ...entriesOf(AMOUNTS, Op.increment)]);
const key = fc.integer({ min: 1, max: 5 });
const keyed = (fields) => fc.tuple(key, fields).map(([id, rest]: any[]) => ({ id, ...rest }));
const batch = (item) => fc.array(item, { minLength: 1, maxLength: 3 });
const where = fc.oneof(fc.constantFrom<any>(Op.all, { shelfId: 1 }, { code: 'a' }), fc.record({ id: key }));
const call = (method, ...args) => fc.tuple(fc.constant(method), ...args);

const calls = fc.oneof(
  call('create', keyed(values)),
  call('createAll', batch(keyed(values))),
  call('patch', key, changes),
  call('update', keyed(changes)),
  call('replace', keyed(values)),
  call('updateAll', batch(keyed(changes))),
  call('updateWhere', where, changes),
  call('upsert', keyed(changes)),
  call('upsertAll', batch(keyed(changes))),
  fc.oneof(call('delete', key), call('purge', key), call('deleteAll', batch(key)), call('deleteWhere', where)),
  call('emptyBin'),
  call('renewShelf', fc.constantFrom(1, 2)),
);

async function run([books, shelves], [method, ...args]: any[], isSoft) {
  // Softly deleted rows would soon have taken every key.
  if (method === 'emptyBin') {
    for (const id of isSoft ? await books.pluck('id', { deleted: 'only' }) : []) await books.purge(id);
    return null;
  }
  if (method === 'renewShelf') return shelves.purge(args[0]).then(() => shelves.create({ id: args[0] }));
  if (!['update', 'replace', 'updateAll'].includes(method)) return books[method](...args);
  const versions = new Map((await books.find()).map((book) => [book.id, book.version]));
  const versioned = (row) => ({ ...row, version: versions.get(row.id) ?? 1 });
  return books[method](method === 'updateAll' ? args[0].map(versioned) : versioned(args[0]));
}

const untimed = (result) =>
  JSON.parse(JSON.stringify(result, (name, value) => (name === 'deletedAt' ? !!value : value)));

test.each(Object.entries(SHAPES))(
  'random writes of %s end the same on every backend and path',
  async (_name, shape: any) => {
    const lanes = new Map();
    for (const backend of BACKENDS) {
      for (const isHandled of [true, false]) {
        const models = modelsOf(shape, isHandled);
        const db = await synced(emptyAdapter[backend](), models);
        await db.repository(models[1]).createAll([{ id: 1 }, { id: 2 }]);
        lanes.set(
          `${backend}, ${isHandled ? 'with' : 'without'} handlers`,
          models.map((model) => db.repository(model)),
        );
      }
    }
    const query = { order: { id: 'asc' }, ...(shape.isSoft && { deleted: 'include' }) };
    let accepted = 0;
    for (const write of fc.sample(calls, { seed: SEED, numRuns: RUNS, unbiased: true })) {
      const outcomes = [];
      for (const [lane, repositories] of lanes) {
        // A write that is wrong in two ways may be refused for either.
        const result = await run(repositories, write, shape.isSoft).then(untimed, (error) =>
          error.status < 500 ? 'refused' : error,
        );
        outcomes.push({ lane, write, result, stored: untimed(await repositories[0].find(query)) });
      }
      for (const outcome of outcomes) expect(outcome).toEqual({ ...outcomes[0], lane: outcome.lane });
      if (outcomes[0].result !== 'refused') accepted++;
    }
    expect(accepted).toBeGreaterThan(RUNS / 3);
  },
);
