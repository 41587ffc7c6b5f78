import {
  type Alteration,
  columnChanges,
  constraintChanges,
  isRetyped,
  keepsValues,
  keysOf,
  type SchemaChange,
} from './change';
import type { Column, Constraint, Rename, Table } from './layout';
import { titleOf } from './model-tables';
import { type Flavour, spellingOf } from './tokens';

/** One way in which the database differs from the models. */
export interface Difference {
  /** What has to be done, such as `add column user.email`. */
  readonly step: string;
  /** How that can lose data, if it can. */
  readonly loss?: string;
  /** What it needs of the stored rows, if it can fail on them. */
  readonly caveat?: string;
}

export function describeRename({ table, from, to }: Rename): Difference {
  return { step: `rename column ${titleOf(table, from)} to ${to}` };
}

export function describeChange({ schemas, enums, tables }: SchemaChange, flavour: Flavour): Difference[] {
  return [
    ...schemas.created.map((name) => ({ step: `create schema ${name}` })),
    ...enums.created.map(({ name }) => ({ step: `create enum ${name}` })),
    ...enums.altered.map(({ before, after }) => ({
      step: `change the values of enum ${after.name} to ${after.labels.join(', ')}`,
      ...(before.labels.some((label) => !after.labels.includes(label)) && { caveat: 'no row may have another' }),
    })),
    ...tables.created.map((table) => ({ step: `create table ${titleOf(table)}` })),
    ...tables.altered.flatMap((change) => [...describeColumns(change, flavour), ...describeConstraints(change)]),
    ...tables.dropped.map((table) => ({ step: `drop table ${titleOf(table)}`, loss: 'its rows are deleted' })),
  ];
}

function describeColumns(change: Alteration<Table>, flavour: Flavour): Difference[] {
  const { created, dropped, altered } = columnChanges(change);
  const titled = ({ name }: Column): string => titleOf(change.after, name);
  return [
    ...dropped.map((column) => ({
      step: `drop column ${titled(column)}`,
      ...(column.generated === undefined && {
        loss: `its values are deleted${renameHint(column, created, change.after)}`,
      }),
    })),
    ...altered.flatMap((alteration) => describeColumn(titled(alteration.after), alteration, flavour)),
    ...created.map((column) => ({
      step: `add column ${titled(column)}`,
      ...(!column.nullable &&
        !column.increments &&
        (column.fill ?? column.default ?? column.generated) === undefined && {
          caveat: column.model?.isEncrypted
            ? 'the table must be empty; else let the field allow null until a migration in code has filled it'
            : 'the table must be empty, unless the field gets a fixed default',
        }),
    })),
  ];
}

function renameHint(dropped: Column, created: readonly Column[], table: Table): string {
  const alike = created.filter(({ type }) => type.type === dropped.type.type);
  const fields = (alike.length > 0 ? alike : created).flatMap(({ model }) =>
    model ? `${table.model?.name}.${model.field}` : [],
  );
  if (fields.length === 0) return '';
  return `. Was it renamed to ${fields.join(' or ')}? Then give that field @column({ renamedFrom: '${dropped.name}' })`;
}

function describeColumn(title: string, { before, after }: Alteration<Column>, flavour: Flavour): Difference[] {
  const differs = (part: 'default' | 'generated'): boolean =>
    spellingOf(before[part], flavour) !== spellingOf(after[part], flavour);
  const found: (Difference | false)[] = [
    isRetyped({ before, after }) && {
      step: `change ${title} from ${before.type.sql} to ${after.type.sql}`,
      ...(after.generated === undefined &&
        !keepsValues(before.type, after.type) && {
          loss: 'its values may be rounded or spelt anew, and one that does not fit stops the migration',
        }),
      ...(after.model?.isEncrypted && {
        loss: 'its values are not encrypted by this, and become unreadable. Add a new field, and copy them in a migration in code',
      }),
    },
    before.collation !== after.collation && {
      step: `change the collation of ${title} to ${after.collation ?? 'the default'}`,
    },
    !before.nullable && after.nullable && { step: `allow null in ${title}` },
    before.nullable &&
      !after.nullable && {
        step: `forbid null in ${title}`,
        caveat:
          (after.fill ?? after.default) === undefined
            ? 'no row may have null there'
            : 'rows that have null get the default',
      },
    differs('default') && {
      step:
        after.default === undefined
          ? `drop the default of ${title}`
          : `set the default of ${title} to ${after.default}`,
    },
    differs('generated') && {
      step: after.generated === undefined ? `stop computing ${title}` : `compute ${title} as ${after.generated}`,
      ...(before.generated === undefined && { loss: 'its values are replaced' }),
    },
    before.identity !== after.identity && {
      step: `${after.identity === undefined ? 'stop numbering' : 'number'} ${title}`,
    },
  ];
  return found.filter((difference) => difference !== false);
}

function describeConstraints(change: Alteration<Table>): Difference[] {
  const kinds: [string, (table: Table) => readonly Constraint[]][] = [
    ['primary key', keysOf],
    ['index', ({ indexes }) => indexes.filter(({ unique }) => !unique)],
    ['unique index', ({ indexes }) => indexes.filter(({ unique }) => unique)],
    ['check', ({ checks }) => checks],
    ['foreign key', ({ foreignKeys }) => foreignKeys],
  ];
  return kinds.flatMap(([kind, of]) => {
    const { created, dropped } = constraintChanges(change, of);
    const titled = ({ name, columns }: Constraint): string =>
      `${kind}${name === '' || of === keysOf ? '' : ` ${name}`} on ${titleOf(change.after)} (${columns.join(', ')})`;
    const [gone, made] = [dropped.map(titled), created.map(titled)];
    return [
      ...gone.filter((title) => !made.includes(title)).map((title) => ({ step: `drop ${title}` })),
      ...made.map((title) => ({ step: `${gone.includes(title) ? 'replace' : 'add'} ${title}` })),
    ];
  });
}
