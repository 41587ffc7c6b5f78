import { type Check, type Column, columnsMentioned, type Table } from './layout';
import { enumOf, meaningOf } from './meaning';
import { type Flavour, spellingOf } from './tokens';

/** The columns that the table should have, in their present order. One that fits already is the same object. */
export function fitColumns(actual: Table, wanted: Table, flavour: Flavour): Column[] {
  const wantedAs = ({ name }: Column): Column | undefined => wanted.columns.find((column) => column.name === name);
  const kept = actual.columns.flatMap((column) => {
    const model = wantedAs(column);
    return model ? [fitColumn(column, model, flavour)] : [];
  });
  const retyped = kept.filter(({ name, type }) =>
    actual.columns.some(
      (old) =>
        old.name === name && (old.type.signature !== type.signature || old.type.labels?.length !== type.labels?.length),
    ),
  );
  // PostgreSQL changes no column that a generated one reads.
  const remade = kept.map((column) =>
    column.generated !== undefined && columnsMentioned(column.generated, retyped, flavour).length > 0
      ? { ...column }
      : column,
  );
  return [...remade, ...wanted.columns.filter(({ name }) => !actual.columns.some((column) => column.name === name))];
}

function fitColumn(actual: Column, given: Column, flavour: Flavour): Column {
  if (given.model?.dbGenerated === true) return actual;
  const wanted = withWhatModelsCannotSay(actual, given, flavour);
  const isSame = (part: 'default' | 'generated'): boolean =>
    spellingOf(actual[part], flavour) === spellingOf(wanted[part], flavour);
  const fits =
    actual.type.signature === wanted.type.signature &&
    !hasLostLabels(actual, wanted) &&
    actual.collation === wanted.collation &&
    actual.nullable === wanted.nullable &&
    actual.identity === wanted.identity &&
    isSame('default') &&
    isSame('generated');
  return fits ? actual : wanted;
}

/** A column of an enum that changes has to move to the new type, at least on the way down. */
function hasLostLabels({ type: ours }: Column, { type: theirs }: Column): boolean {
  return JSON.stringify(ours.labels?.toSorted()) !== JSON.stringify(theirs.labels?.toSorted());
}

function withWhatModelsCannotSay(actual: Column, wanted: Column, flavour: Flavour): Column {
  // Any way of numbering rows will do.
  if (actual.increments && wanted.increments) {
    return { ...wanted, identity: actual.identity, default: actual.default, sequence: actual.sequence };
  }
  if (flavour === 'postgres' || actual.collation === undefined) return wanted;
  return { ...wanted, collation: actual.collation, definition: `${wanted.definition} COLLATE ${actual.collation}` };
}

const PLACEHOLDERS = {
  string: "''",
  uuid: "'00000000-0000-0000-0000-000000000000'",
  integer: '0',
  float: '0',
  bigint: '0',
  decimal: "'0'",
  boolean: 'false',
  timestamp: "'1970-01-01T00:00:00.000Z'",
  date: "'1970-01-01'",
  json: "'{}'",
};

/** What a dropped column that allows no null gets when it comes back. */
export function placeholderFor(
  column: Column,
  checks: readonly Check[],
  flavour: Flavour,
  literal: (value: unknown) => string,
): string | undefined {
  const { type, array, labels, isForeign } = column.type;
  if (array) return flavour === 'postgres' ? "'{}'" : "'[]'";
  const listed = checks.flatMap(
    ({ condition }) => enumOf(meaningOf(condition, 'check', [column], flavour), [column])?.values ?? [],
  );
  const [first] = [...listed, ...(labels ?? [])];
  if (first !== undefined) return literal(first);
  if (type === 'bytes') return flavour === 'postgres' ? "''" : "x''";
  return isForeign && flavour === 'postgres' ? undefined : PLACEHOLDERS[type];
}
