import { concealing } from '../access/conceal';
import { requireDeletable } from '../access/judge';
import { EVERY_STORED_ROW } from '../access/sight';
import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { UnsupportedError } from '../errors/errors';
import { hydrateAll } from '../model/hydrate';
import { type Plan, tableIdentity } from '../plan/plan';
import { allOf, comparison } from '../query/filters';
import { checkedReferencesOf, requireLiveParents } from '../relations/checked-references';
import { dependentsOf } from '../relations/dependents';
import { keyIdentifier, keysHeldBy, referringTo } from '../relations/held-keys';
import { fetchParents } from '../relations/referenced-rows';
import type { JsonValue } from '../values/json';
import type { Values } from '../values/kinds';
import { lockRows } from './adapter-store';
import type { Call } from './call';
import { editOf } from './edit';
import { parseInputs } from './input';
import type { Item } from './items';
import { keyOfRow, parseKeys, type StoredKey } from './keys';
import { rewrite } from './rewrite';
import { lockPrevious } from './stores';

/** Rows of one model that a delete took. */
interface Taken {
  readonly call: Call;
  rows: readonly Row[];
}

const identityOf = (plan: Plan, key: StoredKey): string => JSON.stringify([tableIdentity(plan), key]);
const itemsOf = (rows: readonly Row[]): Item[] => rows.map(() => ({ index: undefined }));

/** Brings a row back, with the rows that went in the same delete: those below it that have its very time. */
export function restore(outer: Call, key: unknown): Promise<Values[]> {
  const { plan } = outer;
  const field = plan.deletedAt;
  if (!field) throw new UnsupportedError(`${plan.name} has no @deletedAt(), so a deleted one is gone for good.`);
  return outer.reaching({ sees: 'readable', deleted: 'include' }).atomically(async (call) => {
    const items = parseKeys(call, [key]);
    const rows = await lockPrevious(call, items);
    await requireDeletable(call, items, rows);
    const time = rows[0]?.[field.column] ?? null;
    if (time === null) return concealing(call, rows, () => hydrateAll(plan, rows));

    const root = { call, rows };
    const below = await withoutStranded(root, await takenBelow(root, time), time);
    const models = await revive(root);
    for (const batch of below) await revive(batch);
    // Only now, since rules and references may lead to any of them.
    for (const batch of below) await requireDeletable(batch.call, itemsOf(batch.rows), batch.rows);
    for (const batch of [root, ...below]) await requireLiveParents(batch.call, batch.rows);
    return models;
  });
}

async function revive({ call, rows }: Taken): Promise<Values[]> {
  const inputs = await parseInputs(
    call,
    rows.map(() => ({})),
    { unlisted: true },
  );
  const edits = inputs.map((input, position) => editOf(call.plan, input, keyOfRow(call.plan, rows[position] as Row)));
  return rewrite(call, edits, rows, true);
}

const deletedAtTime = ({ deletedAt }: Plan, time: JsonValue): Filter => comparison('eq', deletedAt?.column ?? '', time);

async function takenBelow(root: Taken, time: JsonValue): Promise<Taken[]> {
  const batches = [root];
  const seen = new Set(root.rows.map((row) => identityOf(root.call.plan, keyOfRow(root.call.plan, row))));
  for (const { call, rows } of batches) {
    for (const reference of dependentsOf(call.host)) {
      const { child: plan, onDelete } = reference;
      if (onDelete !== 'cascade' || !plan.deletedAt) continue;
      const child = root.call.on(call.host.visit(plan), 'update').reaching(EVERY_STORED_ROW);
      const found = await lockRows(child, allOf([referringTo(reference, rows), deletedAtTime(plan, time)]));
      const fresh = found.filter((row) => seen.size < seen.add(identityOf(plan, keyOfRow(plan, row))).size);
      if (fresh.length > 0) batches.push({ call: child, rows: fresh });
    }
  }
  return batches.slice(1);
}

/** One delete may have taken two parents of a row, which then waits for the second of them to be restored. */
async function withoutStranded(root: Taken, below: readonly Taken[], time: JsonValue): Promise<Taken[]> {
  const identities = ({ call, rows }: Taken): string[] =>
    rows.map((row) => identityOf(call.plan, keyOfRow(call.plan, row)));
  const coming = new Set([root, ...below].flatMap(identities));
  const childrenOf = new Map<string, string[]>();
  for (const batch of below) {
    const { call, rows } = batch;
    const own = identities(batch);
    for (const reference of checkedReferencesOf(call.host)) {
      const { parent, onDelete } = reference;
      if (onDelete !== 'cascade' || !parent.deletedAt) continue;
      const keys = rows.map((row) => keysHeldBy(reference, row));
      const parents = call.on(call.host.visit(parent), 'read').reaching(EVERY_STORED_ROW);
      const found = await fetchParents(parents, reference, keys.flat(), { where: deletedAtTime(parent, time) });
      const identify = keyIdentifier(reference);
      keys.forEach(([key], position) => {
        const row = key && found.get(identify(key));
        const identity = row && identityOf(parent, keyOfRow(parent, row));
        const child = own[position] as string;
        if (identity && !childrenOf.get(identity)?.push(child)) childrenOf.set(identity, [child]);
      });
    }
  }
  const staying = new Set([...childrenOf.keys()].filter((identity) => !coming.has(identity)));
  for (const identity of staying) for (const child of childrenOf.get(identity) ?? []) staying.add(child);
  for (const batch of below) {
    const own = identities(batch);
    batch.rows = batch.rows.filter((_row, position) => !staying.has(own[position] as string));
  }
  return below.filter(({ rows }) => rows.length > 0);
}
