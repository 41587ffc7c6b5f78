import { constraintName, identifierProblem } from 'decorm/internal';
import type { Check, Column, Index } from '../schema/layout';
import { enumOf, isDecormCheck, type Meaning, meaningOf } from '../schema/meaning';
import type { Flavour } from '../schema/tokens';
import { call, type Piece, valueOf } from './code';
import { fieldOf, type Sketch } from './sketch';

/** Gives the model the table's checks and indexes. `covered` are the columns of its `@belongsTo`s, which imply an index. */
export function sketchConstraints(
  sketch: Sketch,
  covered: readonly (readonly string[])[],
  flavour: Flavour,
  warn: (message: string) => void,
): void {
  const { table, fields, notes } = sketch;
  const columns = fields.map(({ column, type }) => ({ ...column, type }));
  for (const check of table.checks) {
    if (!check.isUnenforced && sketchCheck(sketch, check, columns, flavour)) continue;
    notes.push(check.definition);
    if (!check.isUnenforced && isDecormCheck(check, flavour))
      warn(`Give ${sketch.name} the @check that made "${check.name}", or a migration will drop it.`);
  }
  for (const index of table.indexes) {
    const others = [
      fields.filter(({ isKey }) => isKey).map(({ column }) => column.name),
      ...table.indexes.filter((one) => one !== index && !one.where).map(({ key }) => key ?? []),
    ];
    const isImplied =
      !index.unique &&
      !index.where &&
      covered.some(
        (names) =>
          names.join() === index.key?.join() &&
          !others.some((leading) => names.every((name, i) => leading[i] === name)),
      );
    if (!isImplied && !sketchIndex(sketch, index, columns, flavour)) notes.push(index.definition);
  }
}

const usable = (name: string): string | undefined => (identifierProblem(name) === undefined ? name : undefined);

function sketchCheck(sketch: Sketch, check: Check, columns: readonly Column[], flavour: Flavour): boolean {
  const meaning = meaningOf(check.condition, 'check', columns, flavour);
  if (!meaning || ('parts' in meaning && meaning.parts.length === 0)) return false;
  const listed = enumOf(meaning, columns);
  const field = listed && fieldOf(sketch, listed.column);
  const isOwnName =
    !isDecormCheck(check, flavour) || check.name === constraintName(sketch.table.name, check.columns, 'enum');
  if (field && !field.values && isOwnName && ['string', 'integer'].includes(field.type.type)) {
    field.values = listed.values;
    return true;
  }
  const [only, ...others] = columnsOf(meaning);
  const own = others.length === 0 && only !== undefined ? fieldOf(sketch, only) : undefined;
  (own ?? sketch).decorators.push(
    call('@check', own ? operatorOf(sketch, meaning) : filterOf(sketch, meaning), { name: usable(check.name) }),
  );
  return true;
}

function sketchIndex(
  sketch: Sketch,
  { key, unique, nullsEqual, where, name }: Index,
  columns: readonly Column[],
  flavour: Flavour,
): boolean {
  const fields = key?.map((column) => fieldOf(sketch, column)) ?? [];
  const meaning = where === undefined ? undefined : meaningOf(where, 'index', columns, flavour);
  const isIncomparable = unique && fields.some(({ type }) => type.array || type.type === 'json');
  if (!key || key.length === 0 || isIncomparable || (where !== undefined && !meaning)) return false;
  const isDefaultName =
    !meaning && !nullsEqual && name === constraintName(sketch.table.name, key, unique ? 'key' : 'idx');
  const options = {
    name: isDefaultName ? undefined : usable(name),
    where: meaning && filterOf(sketch, meaning),
    nulls: unique && nullsEqual ? 'equal' : undefined,
  };
  const decorator = unique ? '@unique' : '@index';
  if (fields.length === 1) fields[0]?.decorators.push(call(decorator, options));
  else
    sketch.decorators.push(
      call(
        decorator,
        fields.map((field) => field.name),
        options,
      ),
    );
  return true;
}

function columnsOf(meaning: Meaning): string[] {
  return 'parts' in meaning ? [...new Set(meaning.parts.flatMap(columnsOf))] : [meaning.column];
}

function filterOf(sketch: Sketch, meaning: Meaning): Piece {
  const [only, ...others] = columnsOf(meaning);
  if (only !== undefined && others.length === 0) {
    const { name, type } = fieldOf(sketch, only);
    const [value, ...more] = meaning.op === 'in' ? meaning.values : [];
    return {
      [name]: value !== undefined && more.length === 0 ? valueOf(value, type.type) : operatorOf(sketch, meaning),
    };
  }
  return call(`Op.${meaning.op}`, ...('parts' in meaning ? meaning.parts : []).map((part) => filterOf(sketch, part)));
}

function operatorOf(sketch: Sketch, meaning: Meaning): Piece {
  if ('parts' in meaning) return call(`Op.${meaning.op}`, ...meaning.parts.map((part) => operatorOf(sketch, part)));
  if (!('values' in meaning)) return call(`Op.${meaning.op}`);
  const { op, column } = meaning;
  const values = meaning.values.map((value) => valueOf(value, fieldOf(sketch, column).type.type));
  return values.length > 1
    ? call(`Op.${op}`, values)
    : call(`Op.${op === 'in' ? 'eq' : op === 'notIn' ? 'ne' : op}`, values[0]);
}
