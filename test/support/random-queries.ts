import {
  Agg,
  belongsTo,
  column,
  embedded,
  hasMany,
  hasOne,
  id,
  manyToMany,
  Model,
  model,
  Op,
  referencesMany,
} from 'decorm';
import fc from 'fast-check';

// Values come mostly from small pools, so that filters match and sorts tie.

const pooled = (pool, any) =>
  fc.oneof({ arbitrary: fc.constantFrom(...pool), weight: 4 }, { arbitrary: any, weight: 1 });
const LETTERS = [...'aAbBsSkK1 éÉßẞσςΣıİǅ中😀𐐀𐐨\uff5e\n%_\\*?[]^$.\'"{},'];
const letters = (maxLength) => fc.string({ unit: fc.constantFrom(...LETTERS), maxLength });
const digits = (maxLength) => fc.string({ unit: fc.constantFrom(...'0123456789'), minLength: 1, maxLength });
const decimal = (places) =>
  fc
    .tuple(fc.constantFrom('', '-'), digits(20), digits(places))
    .map(([sign, whole, part]) => `${sign}${whole}.${part}`);
const instant = fc.date({
  min: new Date('0001-01-01T00:00Z'),
  max: new Date('9999-12-31T23:59:59.999Z'),
  noInvalidDate: true,
});
const text = pooled(['', 'a', 'A', 'ab', 'Ab ', 'é', 'É', '1', '10', 'NULL', '😀', '\uff5e'], letters(5));
const wellFormed = fc
  .jsonValue({ maxDepth: 2, stringUnit: fc.constantFrom(...LETTERS) })
  .filter((value) => value !== null);

const VALUES = {
  string: text,
  uuid: pooled(['00000000-0000-4000-8000-000000000000', 'ffffffff-0000-4000-8000-00000000000a'], fc.uuid()),
  integer: pooled([0, 1, 2, -1, 10, 2 ** 31 - 1, -(2 ** 31)], fc.integer()),
  float: pooled([0, 0.1, 0.1 + 0.2, 1, -2.5, 1e-7, 5e-324], fc.double({ min: -1e6, max: 1e6, noNaN: true })),
  bigint: pooled([0n, 1n, -9n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)], fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
  money: pooled(['0', '0.10', '1', '-1.5', '-1.55', '9.99', '10'], decimal(2)),
  decimal: pooled(['0', '0.00', '1', '1.0', '-1.5', '-1.50', '-10', '0.000000000000000000001'], decimal(20)),
  boolean: fc.boolean(),
  timestamp: pooled([new Date(0), new Date(1), new Date('2024-03-31T01:30Z')], instant),
  date: pooled(
    ['2024-02-29', '0999-01-01'],
    instant.map((date) => date.toISOString().slice(0, 10)),
  ),
  bytes: pooled(
    [[], [0], [0, 0], [255], [97]].map((bytes) => new Uint8Array(bytes)),
    fc.uint8Array({ maxLength: 3 }),
  ),
};
const JSON_VALUE = pooled(
  [1, '1', 'a', true, [], ['a', 1], [['a'], null, true], { a: 1, b: [2] }, { b: [2], a: 1 }],
  wellFormed,
);
const NUMERIC = ['integer', 'float', 'bigint', 'money', 'decimal'];
const TYPES = Object.keys(VALUES);

function columnFor(type, array) {
  if (type === 'money') return column('decimal', { precision: 24, scale: 2, array });
  return column(type, { array, ...(type === 'string' && { collation: 'binary' }) });
}

/** Gives a class a field of each type, and an array of each. */
const everyType = (target) => {
  for (const type of TYPES) {
    columnFor(type, false)(target.prototype, type);
    columnFor(type, true)(target.prototype, `${type}List`);
  }
  column('json')(target.prototype, 'json');
};

@model({ table: false })
@everyType
class Inner extends Model {}

/** The two models, with a decorator more on each. */
export function thingModels(onThing: any = () => undefined, onPairing: any = () => undefined) {
  @model()
  @onThing
  @everyType
  class Thing extends Model {
    @id() @column('integer') id;
    @embedded(() => Inner) inner;
    @belongsTo(() => Thing) parent;
    @hasMany(() => Thing, { as: 'parent' }) children;
    @hasOne(() => Thing, { as: 'parent' }) firstChild;
    @referencesMany(() => Thing) picks;
    @manyToMany(() => Thing, { through: () => Pairing, otherKey: 'otherId' }) partners;
  }

  @model()
  @onPairing
  class Pairing extends Model {
    @id() @column('integer') thingId;
    @id() @column('integer') otherId;
  }
  return [Thing, Pairing] as any[];
}

export const ROWS = 16;
const nullable = (value) => fc.option(value, { freq: 4 });
const listOf = (value) => fc.array(value, { maxLength: 3 });
const key = fc.nat(ROWS - 1);
const fields = {
  ...Object.fromEntries(
    TYPES.flatMap((type) => [
      [type, nullable(VALUES[type])],
      [`${type}List`, nullable(listOf(VALUES[type]))],
    ]),
  ),
  json: nullable(JSON_VALUE),
};

export const datasets = fc.record({
  things: fc
    .array(
      fc.record({
        ...fields,
        inner: nullable(fc.record(fields)),
        parentId: nullable(key),
        picksIds: nullable(listOf(fc.nat(ROWS))),
      }),
      {
        minLength: ROWS,
        maxLength: ROWS,
      },
    )
    .map((rows) => rows.map((row, id) => ({ ...row, id, parentId: row.parentId < id ? row.parentId : null }))),
  pairings: fc.uniqueArray(fc.record({ thingId: key, otherId: key }), {
    minLength: 10,
    maxLength: 40,
    selector: (pair) => JSON.stringify(pair),
  }),
});

const prefix = pooled([''], fc.constantFrom('inner.', 'parent.')).chain((first) =>
  first === 'parent.' ? fc.constantFrom(first, 'parent.parent.', 'parent.inner.', 'firstChild.') : fc.constant(first),
);
const pathTo = (names) =>
  fc
    .tuple(fc.oneof(prefix, fc.constantFrom('inner.', 'parent.')), fc.constantFrom(...names))
    .map((parts) => parts.join(''));
const applied = (names, ...operands) =>
  fc.tuple(fc.constantFrom(...names), ...operands).map(([name, ...values]) => Op[name](...values));
const on = (path, condition) => fc.tuple(path, condition).map(([name, value]) => ({ [name]: value }));
const joined = (part) => fc.oneof(applied(['not'], part), applied(['and', 'or'], part, part));

const likePattern = fc
  .array(
    fc.oneof(
      fc.constantFrom('%', '%', '_'),
      fc.constantFrom(...LETTERS).map((letter) => letter.replace(/[%_\\]/, '\\$&')),
    ),
    { maxLength: 4 },
  )
  .map((parts) => parts.join(''));

const regexpAtom = fc.oneof(
  fc.constantFrom(...LETTERS).map((letter) => letter.replace(/[\\*?[\]^$.{}]/, '\\$&')),
  fc.constantFrom('.', '\\d', '\\w', '\\s', '\\W', '\\S', '[a-k]', '[^aé]', '[\\d_-]', '[α-ω😀]', '[^]'),
);
export const { regexp: regexpSource } = fc.letrec((tie) => ({
  repeated: fc
    .tuple(
      fc.oneof(
        { maxDepth: 2, depthIdentifier: 'regexp' },
        regexpAtom,
        regexpAtom,
        fc.tuple(tie('regexp'), tie('regexp')).map(([a, b]) => `(${a}|${b})`),
      ),
      fc.constantFrom('', '', '', '*', '+', '?', '{2}', '{0,2}', '+?'),
    )
    .map((parts) => parts.join('')),
  regexp: fc
    .array(fc.oneof(tie('repeated'), tie('repeated'), fc.constantFrom('^', '$', '\\b', '\\B', '(?=a)', '(?<!\\w)')), {
      maxLength: 3,
    })
    .map((parts) => parts.join('')),
}));
export const regexpFlags = fc.subarray(['i', 'm', 's']).map((flags) => flags.join(''));
export const texts = text;

const withLogic = (test) => fc.oneof(test, test, test, joined(test));
const equality = (value) =>
  fc.oneof(
    value,
    applied(['eq', 'ne'], value),
    applied(['in', 'notIn'], listOf(value)),
    applied(['isNull', 'notNull']),
  );
const leaf = fc.oneof(
  ...TYPES.flatMap((type) => {
    const value = VALUES[type];
    const compared = fc.oneof(
      equality(value),
      applied(['gt', 'gte', 'lt', 'lte'], value),
      applied(['between'], value, value),
    );
    const searched = fc.oneof(
      equality(listOf(value)),
      applied(['includes'], value),
      applied(['includes', 'overlaps'], listOf(value)),
    );
    return [
      { arbitrary: on(pathTo([type]), withLogic(compared)), weight: 2 },
      on(pathTo([`${type}List`]), withLogic(searched)),
    ];
  }),
  {
    arbitrary: on(
      pathTo(['json']),
      fc.oneof(equality(JSON_VALUE), applied(['includes', 'overlaps'], listOf(fc.constantFrom('a', 1, true, '1')))),
    ),
    weight: 2,
  },
  { arbitrary: on(pathTo(['string']), applied(['like', 'notLike', 'ilike', 'notIlike'], likePattern)), weight: 5 },
  { arbitrary: on(pathTo(['string']), applied(['contains', 'startsWith', 'endsWith'], letters(2))), weight: 2 },
  { arbitrary: on(pathTo(['string']), applied(['regexp'], regexpSource, regexpFlags)), weight: 4 },
);

const TO_MANY = ['children', 'picks', 'partners'];
const { filter } = fc.letrec((tie) => ({
  filter: fc.oneof(
    { maxDepth: 3 },
    { arbitrary: leaf, weight: 4 },
    { arbitrary: joined(tie('filter')), weight: 2 },
    on(fc.constantFrom('parent', 'firstChild'), applied(['has'], tie('filter'))),
    on(fc.constantFrom(...TO_MANY), applied(['some', 'none', 'every'], tie('filter'))),
  ),
}));

const direction = fc.constantFrom('asc', 'desc');
const order = fc.array(fc.tuple(pathTo(TYPES), direction), { maxLength: 3 }).map(Object.fromEntries);
const slice = fc.record({ limit: fc.nat(6), skip: fc.nat(3) }, { requiredKeys: [] });
const scope = fc
  .tuple(fc.record({ where: filter, order }, { requiredKeys: [] }), slice)
  .map(([rows, cut]) => ({ ...rows, ...cut }));

const figure = fc.oneof(
  fc.constant(Agg.count()),
  fc.tuple(pathTo(TYPES), fc.boolean()).map(([path, distinct]) => Agg.count(path, { distinct })),
  fc.tuple(fc.constantFrom('min', 'max'), pathTo(TYPES)).map(([fn, path]) => Agg[fn](path)),
);
const exactFigure = fc
  .tuple(fc.constantFrom('sum', 'avg'), pathTo(NUMERIC.filter((type) => type !== 'float')))
  .map(([fn, path]) => Agg[fn](path));

export const cases = fc.record({
  where: filter,
  order,
  slice,
  include: fc.record({ relation: fc.constantFrom(...TO_MANY), scope }),
  size: fc.integer({ min: 3, max: 9 }),
  plucked: pathTo([...TYPES, ...TYPES.map((type) => `${type}List`), 'json']),
  aggregate: fc.record({
    groupBy: fc.uniqueArray(pathTo(TYPES), { maxLength: 2 }),
    compute: fc.record({
      any: figure,
      exact: exactFigure,
      total: pathTo(['money']).map(Agg.sum),
      rows: fc.constant(Agg.count()),
      // Backends add floats in different orders, so these are compared within a tolerance and never sorted by.
      inexact: fc.tuple(fc.constantFrom('sum', 'avg'), pathTo(['float'])).map(([fn, path]) => Agg[fn](path)),
    }),
    having: fc.oneof(
      fc.constant({}),
      on(fc.constant('rows'), applied(['gt', 'ne'], fc.nat(3))),
      on(fc.constant('total'), applied(['lte', 'ne'], VALUES.money)),
    ),
    order: fc
      .array(fc.tuple(fc.constantFrom('any', 'exact', 'rows'), direction), { maxLength: 2 })
      .map(Object.fromEntries),
  }),
});
