import { type Constraint, isSymbol, isWord, namesIn, type Rename, type Table, tokensOf } from 'decorm/internal/schema';
import { quote } from 'decorm/internal/sql';

type Renaming = (name: string) => string;

/** The table as the catalog would give it after the renames. Really making them, even to roll back, would lock it. */
export function renamed(table: Table, renames: readonly Rename[]): Table {
  const renamingOf =
    (id: string): Renaming =>
    (name) =>
      renames.find((one) => one.table.id === id && one.from === name)?.to ?? name;
  const own = renamingOf(table.id);
  const inConstraint = <T extends Constraint>(item: T): T => ({
    ...item,
    columns: item.columns.map(own),
    definition: inBrackets(item.definition, own),
  });
  return {
    ...table,
    columns: table.columns.map((column) => ({
      ...column,
      name: own(column.name),
      generated: column.generated && inText(column.generated, own),
    })),
    key: table.key && inConstraint(table.key),
    indexes: table.indexes.map((index) => ({
      ...inConstraint(index),
      key: index.key?.map(own),
      where: index.where && inText(index.where, own),
    })),
    checks: table.checks.map((check) => ({ ...inConstraint(check), condition: inText(check.condition, own) })),
    foreignKeys: table.foreignKeys.map((foreignKey) => {
      const { definition, target } = foreignKey;
      const theirs = renamingOf(target.id);
      const at = [...tokensOf(definition, 'postgres')].find((token) => isWord(token, 'references'))?.start;
      return {
        ...inConstraint(foreignKey),
        target: { ...target, columns: target.columns.map(theirs) },
        definition: inBrackets(definition.slice(0, at), own) + inBrackets(definition.slice(at), theirs),
      };
    }),
  };
}

/** Before the first bracket stand the names of constraints and tables. */
function inBrackets(text: string, renaming: Renaming): string {
  const at = [...tokensOf(text, 'postgres')].find((token) => isSymbol(token, '('))?.start ?? text.length;
  return text.slice(0, at) + inText(text.slice(at), renaming);
}

function inText(text: string, renaming: Renaming): string {
  return namesIn(text, 'postgres').reduceRight((result, { kind, value, start, end }) => {
    // The catalog writes keywords in capitals.
    const isKeyword = kind === 'word' && text.slice(start, end) !== value;
    return isKeyword || renaming(value) === value
      ? result
      : result.slice(0, start) + quote(renaming(value)) + result.slice(end);
  }, text);
}
