// In a column that ignores case or pads, a child can refer to its parent by another spelling of the parent's key. The
// database has then found the rows, and only it can say which belong together.
import { EVERY_STORED_ROW } from '../access/sight';
import type { Row } from '../adapter/adapter';
import { selectByKeys } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import type { StoredKey } from '../pipeline/keys';
import { distinctKeys, keyIdentifier, parentKeyOf } from './held-keys';
import { columnsOf } from './joins';
import { fetchParents } from './referenced-rows';
import type { Reference } from './routes';

type Identify = (key: StoredKey) => unknown;

/** Like `keyIdentifier`, but for each of `strays` it gives the identity of the key that the parent's row has. */
async function respeller(parents: Call, reference: Reference, strays: readonly StoredKey[]): Promise<Identify> {
  const identify = keyIdentifier(reference);
  if (strays.length === 0 || parents.host.storesItself('read')) return identify;
  const items = distinctKeys(reference, strays).map((key) => ({ key }));
  // What it finds only serves to pair rows that the caller has been given.
  const rows = await selectByKeys(parents.reaching(EVERY_STORED_ROW), items, columnsOf(reference.parent.keys));
  const stored = new Map(items.map(({ key }, i) => [identify(key), rows[i] ? parentKeyOf(reference, rows[i]) : key]));
  return (key) => identify(stored.get(identify(key)) ?? key);
}

/** Identifies the parent of each key that `held` has, of children that were found by the parents with these identities. */
export function ownerIdentifier(
  parents: Call,
  reference: Reference,
  identities: readonly unknown[],
  held: readonly StoredKey[],
): Promise<Identify> {
  const [identify, known] = [keyIdentifier(reference), new Set(identities)];
  const strays = held.filter((key) => !known.has(identify(key)));
  return respeller(parents, reference, strays);
}

/**
 * `fetchParents`, in whose result each key leads to the parent that it has found. A write's checks go without it, so
 * that they let in no further spelling, which a delete might then not find.
 */
export async function fetchParentsAsSpelt(
  ...[parents, reference, keys, options]: Parameters<typeof fetchParents>
): Promise<Map<unknown, Row>> {
  const found = await fetchParents(parents, reference, keys, options);
  const identify = keyIdentifier(reference);
  const unpaired = found.size === 0 ? [] : keys.filter((key) => !found.has(identify(key)));
  if (unpaired.length === 0) return found;
  const taken = new Set(keys.map((key) => found.get(identify(key))));
  // Mostly a filter or a rule has left the parent out, which should not cost a statement.
  const strays = taken.size > found.size ? resembling(unpaired, reference, found) : unpaired;
  const respelt = await respeller(parents, reference, strays);
  for (const key of strays) {
    const row = found.get(respelt(key));
    if (row) found.set(identify(key), row);
  }
  return found;
}

function resembling(keys: readonly StoredKey[], reference: Reference, found: ReadonlyMap<unknown, Row>): StoredKey[] {
  if (!reference.parent.keys.some(({ type }) => type === 'string' || type === 'uuid')) return [];
  const outlines = new Set(Array.from(found.values(), (row) => outlineOf(parentKeyOf(reference, row))));
  return keys.filter((key) => outlines.has(outlineOf(key)));
}

/** A key without its case, accents and spaces. */
function outlineOf(key: StoredKey): string {
  return JSON.stringify(key)
    .normalize('NFKD')
    .replace(/[\p{M}\s]/gu, '')
    .toUpperCase();
}
