import type { Row } from '../adapter/adapter';
import { aboutItem } from '../errors/batch-item';
import { QueryError } from '../errors/errors';
import { hydrate } from '../model/hydrate';
import { isStrangerTo } from '../model/instance-state';
import { selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { create } from '../pipeline/create';
import { removeWhere } from '../pipeline/delete';
import { toRow } from '../pipeline/draft';
import { keyAsRow, keyOfModel, parseKey, type StoredKey } from '../pipeline/keys';
import { lockPrevious } from '../pipeline/stores';
import { upsert } from '../pipeline/upsert';
import type { Plan } from '../plan/plan';
import { nameOf, relationNamed } from '../query/field-lookup';
import { allOf } from '../query/filters';
import { isList, isRecord, type Values } from '../values/kinds';
import { distinctKeys, keyIdentifier, keysHeldBy, referringTo } from './held-keys';
import { valuesReferringTo } from './nested-create';
import { requireParents } from './referenced-rows';
import { type Reference, type Route, routesOf } from './routes';

/** What `link` and `unlink` are given. */
export interface LinkEdit {
  readonly owner: unknown;
  readonly relation: unknown;
  readonly others: unknown;
}

/** Adds the links that are missing, and gives their number. */
export function link(outer: Call, edit: LinkEdit): Promise<number> {
  return editLinks(outer, edit, async (call, { down, up, target }, owner, keys) => {
    const identify = keyIdentifier(up);
    const others = keys.map((key) => keyAsRow(target, key));
    const stored = await selectRows(call, allOf([referringTo(down, [owner]), referringTo(up, others)]));
    const linked = new Set(stored.flatMap((row) => keysHeldBy(up, row).map(identify)));
    const missing = keys
      .filter((key) => !linked.has(identify(key)))
      .map((key) => hydrate(target, keyAsRow(target, key)));
    const ours = valuesReferringTo(down, [hydrate(down.parent, owner)]);
    const links = missing.map((other) => ({ ...ours, ...valuesReferringTo(up, [other]) }));
    await createLinks(call, up, links).catch((error: unknown) => {
      // A position among the missing links would mean nothing to the caller.
      throw aboutItem(error, undefined);
    });
    return missing.length;
  });
}

/** Removes those of the links that exist, and gives their number. */
export function unlink(outer: Call, edit: LinkEdit): Promise<number> {
  return editLinks(outer, edit, (call, { down, up, target }, owner, keys) => {
    const others = keys.map((key) => keyAsRow(target, key));
    return removeWhere(call.as('delete'), allOf([referringTo(down, [owner]), referringTo(up, others)]));
  });
}

async function editLinks(
  outer: Call,
  { owner, relation: name, others }: LinkEdit,
  work: (links: Call, route: Required<Route>, owner: Row, keys: readonly StoredKey[]) => Promise<number>,
): Promise<number> {
  const { plan, host } = outer;
  const relation = relationNamed(plan, nameOf(plan, name));
  if (relation.kind !== 'manyToMany') {
    throw new QueryError(`${plan.name}.${relation.name} is no @manyToMany(), so it has no links. Set its foreign key.`);
  }
  const route = routesOf(plan, relation)[0] as Required<Route>;
  const through = host.join(route.down.child);
  const key = keyIn(plan, owner);
  const keys = Array.from(isList(others) ? others : [others], (other) => keyIn(route.target, other));
  return outer.atomically(async (call) => {
    // The lock makes edits of one row's links take turns.
    const [row] = await lockPrevious(call, [{ key, index: undefined }]);
    return work(call.on(through, 'create'), route, row as Row, distinctKeys(route.up, keys));
  });
}

function keyIn(plan: Plan, keyOrModel: unknown): StoredKey {
  if (isRecord(keyOrModel) && isStrangerTo(plan, keyOrModel)) {
    throw new QueryError(
      `A link needs a ${plan.name} or its key here, and got another model. Check the order of the arguments.`,
    );
  }
  const isModel = isRecord(keyOrModel) && plan.keys.every(({ name }) => name in keyOrModel);
  return isModel ? keyOfModel(plan, keyOrModel) : parseKey(plan, keyOrModel);
}

async function createLinks(call: Call, up: Reference, links: readonly Values[]): Promise<void> {
  const { plan } = call;
  if (links.length === 0) return;
  if (up.isBareLink) {
    const rows = links.map((values) => toRow(up.child, values, [], up.fields));
    await requireParents(
      call,
      up,
      rows.map(() => ({ index: undefined })),
      rows,
    );
  }
  const on = Object.keys(links[0] ?? {}).sort();
  const uniques = plan.indexes.filter(({ unique, where }) => unique && !where).map(({ fields }) => fields);
  const isUnique = [plan.keys.map(({ name }) => name), ...uniques].some(
    (names) => names.toSorted().join() === on.join(),
  );
  // The same link may be on its way from the other side, whose row is not locked.
  await (isUnique ? upsert(call, links, { on, onConflict: 'ignore' }) : create(call, links));
}
