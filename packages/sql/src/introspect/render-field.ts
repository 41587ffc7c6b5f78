import type { ColumnSchema, ColumnType } from 'decorm';
import { snakeCase } from 'decorm/internal';
import type { SchemaBackend } from '../schema/backend';
import { isSymbol, nodesOf, textOf } from '../schema/tokens';
import { call, Code, codeOf, type Piece } from './code';
import type { FieldSketch, Sketch } from './sketch';

const TYPESCRIPT_TYPES: Readonly<Record<ColumnType, string>> = {
  string: 'string',
  uuid: 'string',
  integer: 'number',
  float: 'number',
  bigint: 'bigint',
  decimal: 'string',
  boolean: 'boolean',
  timestamp: 'Date',
  date: 'string',
  json: 'JsonValue',
  bytes: 'Uint8Array',
};

/** For a column whose own default would put text among its numbers. */
const NOW = { milliseconds: '() => Date.now()', seconds: '() => Math.floor(Date.now() / 1000)' };

/** A member of a class. */
export interface Member {
  readonly decorators: readonly Code[];
  readonly declaration: Code;
}

export function renderField({ table, fields }: Sketch, field: FieldSketch, backend: SchemaBackend): Member {
  const { column, name, isKey, references } = field;
  const { type, array, length, labels, isWide, epochUnit } = field.type;
  const { precision, scale } = type === 'decimal' ? field.type : ({} as FieldSketch['type']);
  const isWhole = type === 'integer' || type === 'bigint';
  // SQLite numbers any integer key that is left out, which would link the row to a parent by chance.
  const isBorrowed = references !== undefined && backend.flavour === 'sqlite';
  const increment =
    column.increments && !isBorrowed && isKey && isWhole && fields.filter((one) => one.isKey).length === 1;
  const implied = backend.dialect.columnType({ type, array, length, precision, scale, increment } as ColumnSchema);
  const inheritsScale = precision === undefined && type === 'decimal' && references?.type.precision !== undefined;
  const isImplied = backend.typeOf(implied).signature === column.type.signature && !isWide && !inheritsScale;
  // With `values`, a name that SQLite does not know would be taken for a PostgreSQL enum's.
  const keepsList = backend.flavour !== 'sqlite' || !column.type.isForeign;
  const values = (keepsList ? (field.values ?? labels) : undefined) as readonly (string | number)[] | undefined;
  const collation =
    backend.flavour === 'postgres' && type === 'string'
      ? (column.collation ?? (references?.column.collation && 'default'))
      : undefined;
  const isUnwritten = column.generated !== undefined || (column.identity !== undefined && !increment);
  // @required() would refuse '', which the column allows.
  const isRequired = !column.nullable && !isKey && type !== 'string' && column.default === undefined && !isUnwritten;
  const options: Record<string, Piece> = {
    name: column.name === snakeCase(name) ? undefined : column.name,
    array: array || undefined,
    length,
    precision,
    scale,
    values: values?.length ? values : undefined,
    nullable: column.nullable || isKey || isRequired ? undefined : false,
    collation: collation === 'C' ? 'binary' : collation,
    dbType: isImplied || (table.isView && !isWide) ? undefined : column.type.sql,
    default: epochUnit && column.default !== undefined ? new Code(NOW[epochUnit]) : undefined,
    dbDefault: increment || column.default === undefined ? undefined : withoutCast(column.default, backend),
    dbGenerated: isUnwritten ? (column.generated ?? true) : undefined,
    description: column.description,
  };
  const item = values?.length ? values.map((value) => codeOf(value).text).join(' | ') : TYPESCRIPT_TYPES[type];
  const whole = !array ? item : item.includes(' | ') ? `(${item})[]` : `${item}[]`;
  return {
    decorators: [
      ...(isKey ? [call('@id')] : []),
      ...(increment ? [call('@generated', 'increment')] : []),
      ...(isRequired ? [call('@required')] : []),
      ...field.decorators,
      call('@column', type, options),
    ],
    declaration: new Code(
      column.nullable ? `${name}?: ${whole}${type === 'json' ? '' : ' | null'};` : `${name}!: ${whole};`,
      type === 'json' ? ['type JsonValue'] : [],
    ),
  };
}

/** PostgreSQL adds to a literal the type that it would get anyway. */
function withoutCast(expression: string, { flavour }: SchemaBackend): string {
  const [literal, cast, ...type] = nodesOf(expression, flavour);
  const isOfText = /^(text|character varying|bpchar|jsonb?|text\[\])$/.test(textOf(expression, type));
  return literal?.kind === 'string' && isSymbol(cast, '::') && isOfText && type[0]?.value !== 'bpchar'
    ? textOf(expression, [literal])
    : expression;
}
