import type { JsonValue } from 'decorm';
import type { Column, FittedType, Table } from '../schema/layout';
import type { Code } from './code';
import type { Names } from './names';

/** A model that is being worked out from its table. */
export interface Sketch {
  readonly table: Table;
  readonly name: string;
  readonly members: Names;
  readonly fields: readonly FieldSketch[];
  readonly relations: RelationSketch[];
  readonly decorators: Code[];
  /** What the table has and the model cannot say. */
  readonly notes: string[];
}

export interface FieldSketch {
  readonly column: Column;
  readonly name: string;
  readonly isKey: boolean;
  /** What the field is, which may not be what its column's type says. */
  type: FittedType;
  values?: readonly JsonValue[];
  /** The key that it refers to, from which it would take options that it does not state. */
  references?: FieldSketch;
  readonly decorators: Code[];
}

export interface RelationSketch {
  readonly name: string;
  readonly kind: 'belongsTo' | 'hasOne' | 'hasMany' | 'manyToMany';
  readonly target: Sketch;
  readonly through?: Sketch;
  readonly isNullable?: boolean;
  readonly options: Readonly<Record<string, string | readonly string[] | undefined>>;
}

export function fieldOf({ fields }: Sketch, column: string): FieldSketch {
  return fields.find((field) => field.column.name === column) as FieldSketch;
}
