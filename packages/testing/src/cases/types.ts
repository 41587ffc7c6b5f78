import {
  column,
  type ColumnOptions,
  type ColumnType,
  defineModel,
  embedded,
  generated,
  id,
  Model,
  model,
  Op,
  required,
} from 'decorm';
import { equal, ok } from '../assertions';
import { type Cases, collect, refused } from '../case';

interface Sample {
  readonly type: ColumnType;
  readonly options?: ColumnOptions;
  /** In ascending order, where the type has one. */
  readonly good: readonly unknown[];
  readonly bad: readonly unknown[];
}

const bytes = (...values: number[]): Uint8Array => new Uint8Array(values);

const SAMPLES: Readonly<Record<string, Sample>> = {
  string: {
    type: 'string',
    options: { collation: 'binary' },
    good: ['', ' a ', '007', '1e3', 'NULL', 'Z', 'a"b\\c,{}\'\n', 'é', '\uffee', '👩‍👩‍👧'],
    bad: ['a\0b', '\ud83d', 5, {}],
  },
  'string with a length': { type: 'string', options: { length: 2 }, good: ['😀😀'], bad: ['abc', 'a  '] },
  uuid: {
    type: 'uuid',
    good: ['00000000-0000-0000-0000-000000000000', '0190163d-8694-739b-aea5-966c26f8ad91'],
    bad: ['abc', '0190163D-8694-739B-AEA5-966C26F8AD91'],
  },
  integer: { type: 'integer', good: [-(2 ** 31), -1, 0, 2 ** 31 - 1], bad: [1.5, NaN, '1', 2 ** 31, 1n] },
  float: {
    type: 'float',
    good: [-Number.MAX_VALUE, 0, 5e-324, 0.1 + 0.2, 1, 2 ** 53, 1e21, 1.2345678901234567e300],
    bad: [NaN, Infinity, '1.5'],
  },
  bigint: {
    type: 'bigint',
    good: [-(2n ** 63n), 0n, 9n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n],
    bad: [1, '1', 2n ** 63n],
  },
  decimal: {
    type: 'decimal',
    options: { precision: 25, scale: 5 },
    good: [
      '-10.00000',
      '-9.50000',
      '-0.00001',
      '0.00000',
      '9.00000',
      '12345678901234567890.12345',
      '12345678901234567890.12346',
    ],
    bad: [1.5, '1.000001', '123456789012345678901', '1e3', '', 'NaN'],
  },
  'decimal without a scale': {
    type: 'decimal',
    good: ['-1.55', '-1.50', '-1', '0', '0.10', '2', '10', '100.0'],
    bad: ['1,5'],
  },
  boolean: { type: 'boolean', good: [false, true], bad: ['banana', 'true', 1] },
  timestamp: {
    type: 'timestamp',
    good: [
      '0001-01-01T00:00Z',
      '1890-06-01T12:00Z',
      '1969-12-31T23:59:59.999Z',
      '2024-03-31T01:30:00.12Z',
      '9999-12-31T23:59:59.999Z',
    ].map((text) => new Date(text)),
    bad: [new Date(NaN), '2024-01-01T00:00:00Z', 0, new Date('+010000-01-01T00:00Z')],
  },
  date: {
    type: 'date',
    good: ['0001-01-01', '1990-05-17', '2024-02-29'],
    bad: ['2023-02-29', '17/05/1990', new Date(0), '0000-01-01'],
  },
  json: {
    type: 'json',
    good: ['text', '123', 0, 1e21, false, [], {}, [1, [null]], { b: { c: '😀' }, a: 0.1 }],
    bad: [{ at: new Date(0) }, [undefined], { n: NaN }, { text: '\0' }, 1n, new Map()],
  },
  bytes: { type: 'bytes', good: [bytes(), bytes(0), bytes(0, 0), bytes(1, 92), bytes(255)], bad: ['AA==', [1]] },
};

function sampleCases(name: string, { type, options, good, bad }: Sample): Cases {
  const modelOf = (array: boolean): ReturnType<typeof defineModel<'id' | 'value'>> =>
    defineModel(array ? 'List' : 'One', {
      id: [id(), generated('increment')],
      value: [column(type, { ...options, array })],
    });
  return {
    async [`${name} comes back as written, and is found and sorted by value`]({ table }) {
      const rows = await table(modelOf(false));
      const values = [...good, null];
      const valuesOf = (models: readonly { value: unknown }[]): unknown[] => models.map((row) => row.value);
      equal(
        valuesOf(await rows.createAll(values.toReversed().map((value) => ({ value })))),
        values.toReversed(),
        'What create gave',
      );
      for (const value of good) equal(valuesOf(await rows.find({ where: { value } })), [value], 'What equality found');
      equal(await rows.count({ value: Op.in(good) }), good.length, 'What a list found');
      if (type !== 'json') {
        equal(valuesOf(await rows.find({ order: { value: 'asc' } })), values, 'The order');
        for (const [position, value] of good.entries())
          equal(await rows.count({ value: Op.lt(value) }), position, 'The rows below');
      }
      equal(
        valuesOf(await rows.updateAll(values.map((value, i) => ({ id: i + 1, value })))),
        values,
        'What updateAll gave',
      );
      for (const value of values) equal((await rows.patch(1, { value })).value, value, 'What patch gave');
    },

    async [`${name} comes back as written from a stream`]({ table }) {
      const rows = await table(modelOf(false));
      const written = [...good, null].map((value, i) => ({ id: i + 1, value }));
      await rows.createAll(written.map(({ value }) => ({ value })));
      equal(await collect(rows.stream({ batchSize: 2 })), written);
    },

    async [`${name} refuses what it could not give back`]({ table }) {
      const rows = await table(modelOf(false));
      await rows.create({});
      for (const value of bad) {
        await refused(rows.create({ value }), { value: ['type'] });
        await refused(rows.patch(1, { value }), { value: ['type'] });
      }
      equal(await rows.find(), [{ id: 1, value: null }]);
    },

    ...(type !== 'json' && {
      async [`an array of ${name} comes back as written`]({ table }) {
        const rows = await table(modelOf(true));
        await rows.createAll([{ value: good }, { value: [] }]);
        equal(await rows.readAll([1, 2]), [
          { id: 1, value: good },
          { id: 2, value: [] },
        ]);
        equal(await rows.count({ value: good }), 1);
        for (const value of [good[0], [null], [bad[0]]]) await refused(rows.create({ value }), { value: ['type'] });
      },
    }),
  };
}

export const types: Cases = {
  ...Object.fromEntries(Object.entries(SAMPLES).flatMap(([name, sample]) => Object.entries(sampleCases(name, sample)))),

  async 'a decimal is given at the scale of its column'({ table }) {
    const prices = await table(defineModel('Price', { amount: [id(), column('decimal', { precision: 5, scale: 2 })] }));
    const created = await prices.createAll([{ amount: '1.5' }, { amount: '+007' }, { amount: '-0.000' }]);
    equal(created, [{ amount: '1.50' }, { amount: '7.00' }, { amount: '0.00' }]);
    equal(await prices.read('1.500'), { amount: '1.50' });
    equal(await prices.count({ amount: Op.gt('1.499') }), 2);
  },

  async 'a composite key of any types finds its rows'({ table }) {
    const keyed = Object.values(SAMPLES).filter(
      ({ type, options, good }) => type !== 'json' && good.length > 1 && (type !== 'decimal' || options),
    );
    const rows = await table(
      defineModel('Wide', Object.fromEntries(keyed.map(({ type, options }) => [type, [id(), column(type, options)]]))),
    );
    const keys = [0, -1].map((position) =>
      Object.fromEntries(keyed.map(({ type, good }) => [type, good.at(position)])),
    );
    await rows.createAll(keys.map((key) => key as object));
    equal(await rows.readAll(keys.toReversed()), keys.toReversed());
    equal(await rows.deleteAll(keys), keys);
  },

  async 'embedded objects come back as instances, with every type'({ table }) {
    @model({ table: false })
    class Stop extends Model {
      @required() @column('timestamp') at!: Date;
      @column('bigint') metres?: bigint;
      @column('bytes') photo?: Uint8Array;
    }
    @model()
    class Trip extends Model {
      @id() @generated('uuid') id!: string;
      @embedded(() => Stop) start!: Stop;
      @embedded(() => Stop, { array: true }) stops!: Stop[];
      @embedded(() => Stop, { map: true }) named!: Record<string, Stop>;
    }
    const trips = await table(Trip);
    const stop = { at: new Date(1), metres: 2n ** 60n, photo: bytes(7) };
    const values = { start: { at: new Date(0) }, stops: [stop, stop], named: { home: stop } };
    const trip = await trips.read((await trips.create(values)).id);
    equal(trip, { id: trip.id, ...values });
    ok(
      [trip, trip.start, trip.stops[1], trip.named.home].every((one) => one instanceof (one === trip ? Trip : Stop)),
      'all are instances',
    );
    await refused(trips.patch(trip.id, { stops: [stop, {}], named: { work: {} } }), {
      'stops.1.at': ['required'],
      'named.work.at': ['required'],
    });
  },

  async 'a codec converts both ways, and a fallback stands in for null'({ table }) {
    const codec = {
      encode: (value: Set<string>): string => [...value].join(),
      decode: (text: string): Set<string> => new Set(text.split(',')),
    };
    @model()
    class Profile extends Model {
      @id() @column('integer') id!: number;
      @column('string', { codec }) roles!: Set<string>;
      @column('string', { fallback: 'en' }) language!: string;
    }
    const profiles = await table(Profile);
    const profile = await profiles.create({ id: 0, roles: new Set(['a']) });
    profile.roles.add('b');
    equal([...(await profiles.update(profile)).roles], ['a', 'b']);
    equal((await profiles.read(0)).language, 'en');
    equal(await profiles.count({ roles: new Set(['a', 'b']), language: Op.isNull() }), 1);
  },
};
