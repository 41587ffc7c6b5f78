import type { Row } from '../adapter/adapter';
import { columnOf, tupleIdentity } from '../adapter/columns';
import type { Filter } from '../adapter/filter';
import { keyOfRow } from '../pipeline/keys';
import { tableOf } from '../plan/compile-table';
import { allOf, among } from '../query/filters';
import { isAscending } from '../values/ordered-keys';
import type { JsonValue } from '../values/json';
import { columnsOf, ofParentType } from './joins';
import type { Reference } from './routes';

type Tuple = readonly JsonValue[];

/** What the equal keys of a reference's parent have in common, fit to be the key of a Map. */
export function keyIdentifier({ parent }: Reference): (key: Tuple) => unknown {
  const columns = parent.keys.map((field) => (field.type ? columnOf(tableOf(parent), field.column) : undefined));
  return columns.every((column) => column !== undefined) ? (key) => tupleIdentity(columns, key) : JSON.stringify;
}

/** Each key once. */
export function distinctKeys(reference: Reference, keys: readonly Tuple[]): readonly Tuple[] {
  const identify = keyIdentifier(reference);
  const identities = keys.map((key) => identify(key));
  if (isAscending(identities)) return keys;
  const seen = new Set<unknown>();
  return keys.filter((_key, position) => seen.size < seen.add(identities[position]).size);
}

/** The keys of parents that a child's row holds: none, one, or those of its list. */
export function keysHeldBy({ fields, discriminator, parent }: Reference, row: Row): Tuple[] {
  const key = fields.map(({ column }) => row[column] ?? null);
  if (key.includes(null) || (discriminator && row[discriminator.column] !== parent.name)) return [];
  return fields[0]?.array ? (key[0] as Tuple).map((item) => [item]) : [key];
}

export function parentKeyOf({ parent }: Reference, row: Row): Tuple {
  return keyOfRow(parent, row);
}

/** The child's rows that refer to any of these rows of the parent. */
export function referringTo(reference: Reference, parents: readonly Row[]): Filter {
  const keys = parents.map((row) => parentKeyOf(reference, row));
  return allOf([ofParentType(reference), among(columnsOf(reference.fields), distinctKeys(reference, keys))]);
}
