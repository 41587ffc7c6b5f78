// A database's tables as its catalog or the models give them, in one form, so that the two can be compared.
import type { ColumnSchema, ColumnType } from 'decorm';
import { type Flavour, folded, namesIn } from './tokens';

export interface SqlType {
  readonly sql: string;
  /** Equal for two spellings that hold and give back the same. */
  readonly signature: string;
  readonly type: ColumnType;
  /** Decorm has no name for it, and takes it as text. */
  readonly isForeign?: boolean;
  readonly array: boolean;
  readonly length?: number;
  /** The digits that a number is sure to hold, or those of a timestamp after the second. */
  readonly precision?: number;
  readonly scale?: number;
  /** Those of a PostgreSQL enum. */
  readonly labels?: readonly string[];
  /** Whatever its precision says, SQLite keeps its values as floats. */
  readonly rounds?: boolean;
}

/** A type as a column's values bear it out. */
export interface FittedType extends SqlType {
  /** Its integers need more than 32 bits. */
  readonly isWide?: boolean;
  /** It is declared as a time with the present for its default, and holds numbers since 1970. */
  readonly epochUnit?: 'seconds' | 'milliseconds';
}

export interface Column {
  readonly name: string;
  readonly type: SqlType;
  readonly collation?: string;
  readonly nullable: boolean;
  readonly default?: string;
  readonly generated?: string;
  /** PostgreSQL's: it is generated when read, not stored. */
  readonly isVirtual?: boolean;
  /** The database numbers the rows that come without it. */
  readonly increments: boolean;
  /** The clause that says so. There is none for a sequence in a default, or for SQLite's row number. */
  readonly identity?: string;
  /** The sequence of a `serial`. */
  readonly sequence?: string;
  /** What follows its name in a table's definition, without keys and checks. */
  readonly definition: string;
  /** A value for the rows that are there when it is added, or that have null when that is forbidden. */
  readonly fill?: string;
  readonly description?: string;
  /** What the model says, for a column that comes from one. */
  readonly model?: ColumnSchema;
}

export interface Constraint {
  /** Empty where SQLite has none. */
  readonly name: string;
  /** Those of its own table that it needs. */
  readonly columns: readonly string[];
  /** A clause of the table's definition, or for an index that is no constraint a whole statement. */
  readonly definition: string;
  /** PostgreSQL's NOT ENFORCED. It holds nothing, so no model describes it. */
  readonly isUnenforced?: boolean;
}

export interface Index extends Constraint {
  /** What it sorts by, if that is plain columns in the usual way. Else no model can describe it. */
  readonly key: readonly string[] | undefined;
  readonly unique: boolean;
  readonly nullsEqual: boolean;
  readonly where?: string;
  readonly isConstraint: boolean;
  /** Any index that does the same will do, whatever its name. */
  readonly hasAnyName?: boolean;
  readonly isImplied?: boolean;
}

export interface Check extends Constraint {
  readonly condition: string;
}

export interface ForeignKey extends Constraint {
  readonly target: { readonly id: string; readonly columns: readonly string[] };
  /** In lower case, such as `cascade`. */
  readonly onDelete?: string;
}

export interface Table {
  /** The same however a model spells the table. */
  readonly id: string;
  readonly name: string;
  readonly schema?: string;
  readonly isView: boolean;
  readonly columns: readonly Column[];
  readonly key: Constraint | undefined;
  readonly indexes: readonly Index[];
  readonly checks: readonly Check[];
  readonly foreignKeys: readonly ForeignKey[];
  /** SQLite's: what follows the definition's brackets, and the statements that make the triggers. */
  readonly suffix?: string;
  readonly triggers?: readonly string[];
  readonly description?: string;
  /** For a table that comes from models: the first one's name, and the statement that creates it. */
  readonly model?: { readonly name: string; readonly definition: string };
}

export interface EnumType {
  /** As SQL spells it. */
  readonly name: string;
  readonly labels: readonly string[];
}

export interface Layout {
  readonly schemas: readonly string[];
  readonly enums: readonly EnumType[];
  readonly tables: readonly Table[];
}

export interface Rename {
  readonly table: Table;
  readonly from: string;
  readonly to: string;
}

/** What the models speak of: as it is once `renames` have been made, and as they want it. */
export interface Comparison {
  readonly renames: readonly Rename[];
  readonly actual: Layout;
  readonly wanted: Layout;
}

export function columnNamed<C extends { readonly name: string }>(columns: readonly C[], name: string): C | undefined {
  return (
    columns.find((column) => column.name === name) ?? columns.find((column) => folded(column.name) === folded(name))
  );
}

export function columnsMentioned(expression: string, columns: readonly { name: string }[], flavour: Flavour): string[] {
  return [...new Set(namesIn(expression, flavour).flatMap(({ value }) => columnNamed(columns, value)?.name ?? []))];
}

export function haveSameItems(left: readonly unknown[], right: readonly unknown[]): boolean {
  return left.length === right.length && left.every((item) => right.includes(item));
}
