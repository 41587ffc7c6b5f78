import {
  belongsTo,
  check,
  column,
  composed,
  computed,
  createdAt,
  Database,
  defineModel,
  describeModel,
  email,
  embedded,
  generated,
  hash,
  id,
  index,
  jsonSchema,
  max,
  min,
  minlength,
  Model,
  model,
  ModelDefinitionError,
  on,
  onCreate,
  Op,
  Repository,
  required,
  transactional,
  transient,
  unique,
  version,
} from 'decorm';
import { memory } from 'decorm/memory';
import { synced } from '../../../test/support/backends';

const text = () => column('string');
const key = () => [id(), column('integer')];
const Target = defineModel('Target', { id: key() });
const use = (fields, options = {}) => synced(memory(), [Target, defineModel('Thing', fields, options)]);

describe('a wrongly declared model is refused, with the cause', () => {
  test.each([
    [() => use({ hash: [text()] }), /Thing\.hash .*@column\(\{ name: 'hash' \}\)/],
    [() => use({ a: [column('strnig' as any)] }), /Thing\.a .*Did you mean "string"/],
    [() => use({ a: [column({ nulable: false } as any)] }), /Did you mean "nullable"/],
    [() => use({ a: [column('float', { scale: 2 })] }), /only a decimal/],
    [() => use({ a: [column('decimal', { precision: 1, scale: 2 })] }), /precision between/],
    [() => use({ a: [id(), column('json')] }), /cannot be a key/],
    [() => use({ aB: [text()], a_b: [text()] }), /same column as aB/],
    [() => use({ ['x'.repeat(64)]: [text()] }), /longer than 63 bytes/],
    [() => use({ a: [version()], b: [version()] }), /a and b/],
    [() => use({ a: [version(), text()] }), /must be one plain 'integer'/],
    [() => use({ a: [createdAt(), computed(() => 1)] }), /two ways/],
    [() => use({ a: [generated('increment')] }), /single key/],
    [() => use({ a: [id(), generated()] }), /no type to choose by/],
    [() => use({ a: [id(), transient()] }), /transient/],
    [() => use({ a: [hash(), unique()] }), /cannot be @unique/],
    [() => use({ a: [hash()], b: [composed(['a'])] }), /cannot be composed from a/],
    [() => use({ a: [composed(['b'])], b: [composed(['a'])] }), /derived from itself/],
    [() => use({ a: [text()] }, { decorators: [unique(['b'])] }), /has no field "b"/],
    [() => use({ a: [text(), check(Op.gt(1))] }), /a must be a string/],
    [() => use({ a: [text()] }, { order: { b: 'asc' } }), /has no field "b"/],
    [() => use({ a: [text(), index({ name: 'i' })], b: [text(), index({ name: 'i' })] }), /both have an index "i"/],
    [() => use({ a: [embedded(() => defineModel('Inner', { p: [hash()] }))] }), /Inner is embedded .*"p"/],
    [() => use({ a: [embedded(Target as any)] }), /function that gives the class/],
    [() => use({ a: [belongsTo(() => undefined)] }), /Thing\.a must point to a class/],
    [() => use({ a: [belongsTo(() => Target)], aId: [text()] }), /Thing\.aId is 'string'.*'integer'/],
    [() => use({ a: [belongsTo(() => Target), text()] }), /is a relation/],
    [() => use({ a: [onCreate()] }), /belongs on a public method, not on the field "a"/],
    [() => use({ a: [on('craete' as any, () => 1)] }), /create, read, update, delete/],
    [() => use({}), /no stored fields/],
    [() => new Repository(class Bare {}), /Bare is none\. Put @model\(\)/],
    [() => new Database({ adapter: memory(), models: [undefined] }), /cycle of imports/],
    [() => new Repository(Target).count(), /Database\.setDefault/],
    [() => (model as any)(class {}), /parentheses/],
    [() => (transactional() as any)({}, 'field'), /belongs on a method/],
  ])('%p: %s', async (declare, message) => {
    const error = await (async () => declare())().then(
      () => undefined,
      (reason) => reason,
    );
    expect(error).toBeInstanceOf(ModelDefinitionError);
    expect(error.message).toMatch(message);
  });
});

describe('describeModel', () => {
  @model({ table: false, schema: 'shop' })
  abstract class Entity extends Model {
    @id() @generated() id!: number;
    @version() version!: number;
  }

  @model({ description: 'A line' })
  @unique(['targetId', 'HTMLTitle'])
  class InvoiceLine extends Entity {
    @required() @minlength(2) HTMLTitle!: string;
    @min(0) ratio!: number;
    @column() paid!: boolean;
    @column() at!: Date;
    @column() either!: string | number;
    @required() @belongsTo(() => Target) target?: object;
  }

  test('takes names, and types from emitted metadata', () => {
    const { table, schema, key, fields, relations, indexes } = describeModel(InvoiceLine);
    expect([table, schema, key]).toEqual(['invoice_line', 'shop', ['id']]);
    expect(Object.values(fields).map((field) => `${field.column} ${field.type}${field.nullable ? '?' : ''}`)).toEqual([
      'id integer',
      'version integer',
      'html_title string',
      'ratio float?',
      'paid boolean?',
      'at timestamp?',
      'either undefined?',
      'target_id integer',
    ]);
    expect(relations.target).toMatchObject({ targets: [Target], foreignKey: ['targetId'] });
    expect(indexes).toEqual([{ fields: ['targetId', 'HTMLTitle'], unique: true, partial: false }]);
  });

  test('is read-only', () => {
    expect(() => ((describeModel(InvoiceLine).fields.id as any).key = false)).toThrow();
  });

  test('a field of unknown type is still validated', () => {
    const Untyped = defineModel('Untyped', { n: [required(), max(1)] });
    expect([{}, { n: 2 }].map((values) => Object.keys(new Untyped(values).hasErrors().n))).toEqual([
      ['required'],
      ['max'],
    ]);
  });
});

test('jsonSchema gives types, rules and embedded models', () => {
  const Part = defineModel('Part', {
    size: [column({ values: ['s', 'm'], default: 's' })],
    parts: [embedded(() => Part, { array: true })],
  });
  const User = defineModel('User', {
    id: [id(), generated('uuid')],
    email: [required(), email(), column({ length: 80, description: 'Where to write' })],
    password: [minlength(8), hash()],
    age: [column('integer'), min(0), max(150)],
    version: [version()],
    part: [required(), embedded(() => Part)],
  });
  expect(jsonSchema(User)).toStrictEqual({
    $schema: 'https://json-schema.org/draft/2020-12/schema',
    title: 'User',
    type: 'object',
    properties: {
      id: { type: 'string', format: 'uuid' },
      email: { type: 'string', format: 'email', minLength: 1, maxLength: 80, description: 'Where to write' },
      password: { type: ['string', 'null'], minLength: 8, writeOnly: true },
      age: { type: ['integer', 'null'], minimum: 0, maximum: 150 },
      version: { type: 'integer', readOnly: true },
      part: { $ref: '#/$defs/Part' },
    },
    required: ['email', 'part'],
    additionalProperties: false,
    $defs: {
      Part: {
        title: 'Part',
        type: 'object',
        properties: {
          size: { type: ['string', 'null'], enum: ['s', 'm', null], default: 's' },
          parts: { type: ['array', 'null'], items: { $ref: '#/$defs/Part' } },
        },
        required: [],
        additionalProperties: false,
      },
    },
  });
});
