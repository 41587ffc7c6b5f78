import { Readable, Writable } from 'node:stream';
import { Agg } from 'decorm';
import { exportFile, importFile } from 'decorm/files';

// How to call each public method so that it aims at one row. `aim` has that row's `key`, a `where` that matches it, a
// `shape` for what comes back, a `field` to read, and `changes` to write. A method takes what it can.

async function all(items) {
  const collected = [];
  for await (const item of items) collected.push(item);
  return collected;
}

async function exported(rows, options) {
  let text = '';
  await exportFile(rows, new Writable({ write: (chunk, _encoding, done) => ((text += chunk), done()) }), options);
  return text;
}

const firstOf = async (live) => {
  for await (const result of live) return result;
};
const queryOf = (aim) => ({ where: aim.where, ...aim.shape });
const rowOf = (aim) => ({ id: aim.key, ...aim.changes });
const figuresOf = (aim) => ({ groupBy: [aim.field], compute: { rows: Agg.count() } });
const withoutCursors = ({ items }) => items;

function chainOf(rows, aim, isShaped = true) {
  const { include, withCount } = isShaped ? aim.shape : ({} as any);
  const chain = rows.query().where(aim.where);
  const including = include ? chain.include(include) : chain;
  return withCount ? including.withCount(withCount) : including;
}

export const CALLS = {
  read: (rows, aim) => rows.read(aim.key, ...aim.options),
  readAll: (rows, aim) => rows.readAll([aim.key], ...aim.options),
  findById: (rows, aim) => rows.findById(aim.key, aim.shape),
  findByIds: (rows, aim) => rows.findByIds([aim.key], aim.shape),
  existsById: (rows, aim) => rows.existsById(aim.key),
  can: (rows, aim) => rows.can('read', aim.key),
  find: (rows, aim) => rows.find(queryOf(aim)),
  findOne: (rows, aim) => rows.findOne(queryOf(aim)),
  findOneOrFail: (rows, aim) => rows.findOneOrFail(queryOf(aim)),
  count: (rows, aim) => rows.count(aim.where),
  exists: (rows, aim) => rows.exists(aim.where),
  pluck: (rows, aim) => rows.pluck(aim.field, { where: aim.where }),
  aggregate: (rows, aim) => rows.aggregate({ where: aim.where, ...figuresOf(aim) }),
  paginate: (rows, aim) => rows.paginate({ ...queryOf(aim), size: 1 }),
  scroll: (rows, aim) => rows.scroll(queryOf(aim)).then(withoutCursors),
  stream: (rows, aim) => all(rows.stream(queryOf(aim))),
  watch: async (rows, aim) => firstOf(rows.watch(queryOf(aim))),
  watchOne: async (rows, aim) => firstOf(rows.watchOne(aim.key, aim.shape)),
  query: (rows, aim) =>
    rows
      .query()
      .where(aim.where)
      .order({ [aim.field]: 'asc' })
      .find(),
  load: (rows, aim) => rows.load(aim.model, aim.shape.include ?? { holders: true }),

  'query().find': (rows, aim) => chainOf(rows, aim).find(),
  'query().findOne': (rows, aim) => chainOf(rows, aim).findOne(),
  'query().findOneOrFail': (rows, aim) => chainOf(rows, aim).findOneOrFail(),
  'query().count': (rows, aim) => chainOf(rows, aim, false).count(),
  'query().exists': (rows, aim) => chainOf(rows, aim, false).exists(),
  'query().pluck': (rows, aim) => chainOf(rows, aim, false).pluck(aim.field, { distinct: true }),
  'query().aggregate': (rows, aim) => chainOf(rows, aim, false).aggregate(figuresOf(aim)),
  'query().paginate': (rows, aim) => chainOf(rows, aim).paginate(),
  'query().scroll': (rows, aim) => chainOf(rows, aim).scroll().then(withoutCursors),
  'query().watch': async (rows, aim) => firstOf(chainOf(rows, aim).watch()),
  'query().stream': (rows, aim) => all(chainOf(rows, aim).stream()),

  create: (rows, aim) => rows.create({ ...aim.fresh, ...aim.changes }, ...aim.options),
  createAll: (rows, aim) => rows.createAll([{ ...aim.fresh, ...aim.changes }], ...aim.options),
  update: (rows, aim) => rows.update(rowOf(aim), ...aim.options),
  updateAll: (rows, aim) => rows.updateAll([rowOf(aim)], ...aim.options),
  patch: (rows, aim) => rows.patch(aim.key, aim.changes, ...aim.options),
  replace: (rows, aim) => rows.replace({ ...aim.model, ...aim.changes }, ...aim.options),
  modify: (rows, aim) => rows.modify(aim.key, (model) => void Object.assign(model, aim.changes), ...aim.options),
  upsert: (rows, aim) => rows.upsert({ ...aim.model, ...aim.changes }, aim.shape),
  upsertAll: (rows, aim) => rows.upsertAll([{ ...aim.model, ...aim.changes }], aim.shape),
  updateWhere: (rows, aim) => rows.updateWhere(aim.where, aim.changes),
  delete: (rows, aim) => rows.delete(aim.key, ...aim.options),
  deleteAll: (rows, aim) => rows.deleteAll([aim.key], ...aim.options),
  deleteWhere: (rows, aim) => rows.deleteWhere(aim.where),
  restore: (rows, aim) => rows.restore(aim.key, ...aim.options),
  purge: (rows, aim) => rows.purge(aim.key, ...aim.options),
  link: (rows, aim) => rows.link(...aim.newLink),
  unlink: (rows, aim) => rows.unlink(...aim.oldLink),

  exportFile: (rows, aim) => exported(rows, { where: aim.where }),
  importFile: (rows, aim) =>
    importFile(rows, Readable.from([JSON.stringify({ ...aim.model, ...aim.changes })]), {
      format: 'jsonl',
      upsert: true,
    }),
};

/** They are about all rows or give none, and have tests of their own. */
export const UNAIMED = ['findBySql', 'clear', 'on', 'explain', 'query().explain'];

/** What reaches no rows by itself: hooks, descriptions, and the steps of a chain. */
const INERT = [
  /^(query\(\)\.)?constructor$/,
  /^(create|read|update|delete)(All)?(Prefix|Suffix)$/,
  /^(class|pk|pkProps|toString|merge|handle|database)$/,
  /^query\(\)\.(where|order|limit|skip|deleted|cache|lock|signal|select|include|withCount)$/,
];

function membersOf(object) {
  const inherited = Object.getPrototypeOf(object);
  return inherited ? [...Object.getOwnPropertyNames(object), ...membersOf(inherited)] : [];
}

export function publicMethodsOf(repository) {
  const names = [...membersOf(repository), ...membersOf(repository.query()).map((name) => `query().${name}`)];
  return [...new Set(names)].filter((name) => !INERT.some((pattern) => pattern.test(name)));
}
