import { columnChanges, constraintChanges, isRetyped, keysOf } from './change';
import { fitColumns } from './diff-columns';
import {
  type Check,
  type Column,
  type Constraint,
  type ForeignKey,
  haveSameItems,
  type Index,
  type Table,
} from './layout';
import { enumOf, isDecormCheck, keyOfMeaning, meaningOf } from './meaning';
import { type Flavour, spellingOf } from './tokens';

export interface Setting {
  readonly flavour: Flavour;
  isKeyOfModel(table: string, columns: readonly string[]): boolean;
}

/** How one kind of constraint is compared. */
interface Rules<T> {
  satisfies(actual: T, wanted: T): boolean;
  /** It is the models' to say whether it should be there. What they cannot describe is left alone. */
  isDescribed(actual: T): boolean;
  /** It has to be made anew when a column of it changes like this. */
  isBrokenBy(actual: T, before: Column, after: Column): boolean;
}

/** The name that Decorm gives to a partial index. */
const HASHED_NAME = /_[\da-f]{8}_(idx|key)$/;

const changesKind = (before: Column, after: Column): boolean =>
  before.type.type !== after.type.type ||
  before.type.isForeign !== after.type.isForeign ||
  before.type.array !== after.type.array;

/** The table as it should be, which is the very same one if it fits. */
export function diffTable(actual: Table, wanted: Table, setting: Setting): Table {
  const columns = fitColumns(actual, wanted, setting.flavour);
  const { dropped, altered } = columnChanges({ before: actual, after: { ...actual, columns } });
  const fit = <T extends Constraint>(ours: readonly T[], theirs: readonly T[], rules: Rules<T>): T[] =>
    fitConstraints(ours, theirs, {
      ...rules,
      satisfies: (item, model) => !item.isUnenforced && rules.satisfies(item, model),
      isDescribed: (item) => !item.isUnenforced && rules.isDescribed(item),
      isGone: (item) => dropped.some(({ name }) => item.columns.includes(name)),
      isRemade: (item) =>
        altered.some(
          ({ before, after }) =>
            item.columns.includes(after.name) &&
            ((before.generated ?? after.generated) !== undefined || rules.isBrokenBy(item, before, after)),
        ),
    });

  const [key] = fit(keysOf(actual), keysOf(wanted), {
    satisfies: (ours, theirs) => haveSameItems(ours.columns, theirs.columns),
    isDescribed: () => true,
    isBrokenBy: () => false,
  });
  const foreignKeys = fit(actual.foreignKeys, wanted.foreignKeys, foreignKeyRules(setting));
  const checks = fit(actual.checks, wanted.checks, checkRules(wanted, columns, setting.flavour));
  const allIndexes = fit(actual.indexes, wanted.indexes, indexRules(columns, setting.flavour));
  const indexes = allIndexes.filter((index) => !index.isImplied || isImpliedIndexDue(index, actual, allIndexes, key));

  const after = { ...actual, model: wanted.model, columns, key, indexes, checks, foreignKeys };
  const parts: ((table: Table) => readonly Constraint[])[] = [
    keysOf,
    (one) => one.indexes,
    (one) => one.checks,
    (one) => one.foreignKeys,
  ];
  const changes = [
    columnChanges({ before: actual, after }),
    ...parts.map((part) => constraintChanges({ before: actual, after }, part)),
  ];
  return changes.every((change) =>
    Object.values<readonly unknown[]>({ ...change }).every((items) => items.length === 0),
  )
    ? actual
    : after;
}

function fitConstraints<T extends Constraint>(
  actual: readonly T[],
  wanted: readonly T[],
  rules: Rules<T> & Record<'isGone' | 'isRemade', (actual: T) => boolean>,
): T[] {
  const matches = new Map<T, T>();
  const unmatched = new Set(wanted);
  for (const needsName of [true, false]) {
    for (const theirs of unmatched) {
      const ours = actual.find(
        (one) =>
          !matches.has(one) &&
          !rules.isGone(one) &&
          (!needsName || one.name === theirs.name) &&
          rules.satisfies(one, theirs),
      );
      if (ours && unmatched.delete(theirs)) matches.set(ours, theirs);
    }
  }
  // One that keeps an old name has to give it up to a new one.
  const isInTheWay = ({ name }: T): boolean => [...unmatched].some((theirs) => theirs.name === name);
  for (let ours; (ours = [...matches.keys()].find(isInTheWay)); matches.delete(ours))
    unmatched.add(matches.get(ours) as T);

  const kept = actual.flatMap((ours) => {
    const theirs = matches.get(ours);
    if (!theirs && (rules.isGone(ours) || rules.isDescribed(ours) || isInTheWay(ours))) return [];
    if (!rules.isRemade(ours)) return [ours];
    // A foreign key may have actions that the model does not state.
    return [theirs && rules.isDescribed(ours) && !('target' in ours) ? { ...theirs, isImplied: false } : { ...ours }];
  });
  return [...kept, ...unmatched];
}

function conditionKey(
  condition: string | undefined,
  use: 'index' | 'check',
  columns: readonly Column[],
  flavour: Flavour,
): string | undefined {
  const meaning = condition === undefined ? undefined : meaningOf(condition, use, columns, flavour);
  return meaning ? keyOfMeaning(meaning) : spellingOf(condition, flavour);
}

const hasOtherValues = (before: Column, after: Column): boolean =>
  isRetyped({ before, after }) || before.type.labels !== undefined;

function indexRules(columns: readonly Column[], flavour: Flavour): Rules<Index> {
  const whereOf = ({ where }: Index): string | undefined => conditionKey(where, 'index', columns, flavour);
  return {
    satisfies(ours, theirs) {
      if (ours.unique !== theirs.unique) return false;
      // Someone has put a better one, such as a GIN index, in its place.
      if (!ours.key) return ours.name === theirs.name;
      const isSame = JSON.stringify(ours.key) === JSON.stringify(theirs.key) && ours.nullsEqual === theirs.nullsEqual;
      return isSame && (ours.name === theirs.name || theirs.hasAnyName === true) && whereOf(ours) === whereOf(theirs);
    },
    isDescribed: ({ key, where, name }) =>
      key !== undefined &&
      (where === undefined || HASHED_NAME.test(name) || meaningOf(where, 'index', columns, flavour) !== undefined),
    isBrokenBy: ({ where }, before, after) =>
      (where !== undefined || flavour === 'sqlite') && hasOtherValues(before, after),
  };
}

function checkRules(wanted: Table, columns: readonly Column[], flavour: Flavour): Rules<Check> {
  const keyOf = ({ condition }: Check): string | undefined => conditionKey(condition, 'check', columns, flavour);
  const listedBy = ({ condition }: Check): string | undefined =>
    enumOf(meaningOf(condition, 'check', columns, flavour), columns)?.column;
  const enumColumns = wanted.checks.flatMap((check) => listedBy(check) ?? []);
  return {
    // An error names its fields by the check's name.
    satisfies: (ours, theirs) =>
      (ours.name === theirs.name || !isDecormCheck(ours, flavour)) && keyOf(ours) === keyOf(theirs),
    isDescribed: (ours) => isDecormCheck(ours, flavour) || enumColumns.includes(listedBy(ours) ?? ''),
    isBrokenBy: (ours, before, after) =>
      hasOtherValues(before, after) && (isDecormCheck(ours, flavour) || before.type.labels !== undefined),
  };
}

function foreignKeyRules(setting: Setting): Rules<ForeignKey> {
  const pairsOf = ({ columns, target }: ForeignKey): string[] =>
    columns.map((name, i) => JSON.stringify([name, target.columns[i]]));
  return {
    satisfies: (ours, theirs) => ours.target.id === theirs.target.id && haveSameItems(pairsOf(ours), pairsOf(theirs)),
    isDescribed: ({ target }) => setting.isKeyOfModel(target.id, target.columns),
    isBrokenBy: (_ours, before, after) => changesKind(before, after) || before.type.labels !== undefined,
  };
}

/** A foreign key that has done without an index may go on so. A new one gets one, as does one that loses its own. */
function isImpliedIndexDue(
  { columns }: Index,
  actual: Table,
  indexes: readonly Index[],
  key: Constraint | undefined,
): boolean {
  const leads = (others: readonly string[] = []): boolean => columns.every((name, i) => others[i] === name);
  return (
    !actual.foreignKeys.some((foreignKey) => haveSameItems(foreignKey.columns, columns)) ||
    actual.indexes.some((index) => !indexes.includes(index) && leads(index.key)) ||
    (key !== actual.key && leads(actual.key?.columns))
  );
}
