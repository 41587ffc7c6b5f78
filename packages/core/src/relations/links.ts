import type { Row } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { aboutItem } from '../errors/batch-item';
import { QueryError } from '../errors/errors';
import { hydrate } from '../model/hydrate';
import { selectRows } from '../pipeline/adapter-store';
import { Call } from '../pipeline/call';
import { create } from '../pipeline/create';
import { removeWhere } from '../pipeline/delete';
import { toRow } from '../pipeline/draft';
import { editOf } from '../pipeline/edit';
import { type ParsedInput, parseInputs } from '../pipeline/input';
import { keyAsRow, keyIn, keyOfRow, loadKey, type StoredKey } from '../pipeline/keys';
import { restore } from '../pipeline/restore';
import { judgeEdit } from '../pipeline/rewrite';
import { lockPrevious } from '../pipeline/stores';
import { upsert } from '../pipeline/upsert';
import type { FieldPlan } from '../plan/plan';
import { nameOf, relationNamed } from '../query/field-lookup';
import { allOf, EVERY_ROW } from '../query/filters';
import { isList, type Values } from '../values/kinds';
import { heldFieldsOfReference } from './checked-references';
import { distinctKeys, keyIdentifier, keysHeldBy, referringTo } from './held-keys';
import { leadsTo } from './joins';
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
    if (target.isScoped)
      await requireReadable(
        call,
        up,
        others.map((row) => hydrate(target, row)),
      );
    const where = allOf([referringTo(down, [owner]), referringTo(up, others)]);
    const revived = await restoreLinks(call, [...down.fields, ...up.fields], where);
    const stored = await selectRows(call, where);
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
    return revived + missing.length;
  });
}

/** Removes those of the links that exist, and gives their number. */
export function unlink(outer: Call, edit: LinkEdit): Promise<number> {
  return editLinks(outer, edit, (call, { down, up, target }, owner, keys) => {
    const others = keys.map((key) => keyAsRow(target, key));
    const canJoin = target.isScoped && call.host.sharesDatabaseWith(target);
    const isInReach = canJoin ? leadsTo(call.vantage, { up }, () => EVERY_ROW) : EVERY_ROW;
    return removeWhere(call.as('delete'), allOf([referringTo(down, [owner]), referringTo(up, others), isInReach]));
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
    await judgeEdit(call, editOf(plan, (await parseInputs(call, [{}]))[0] as ParsedInput, key), row as Row);
    return work(call.on(through, 'create'), route, row as Row, distinctKeys(route.up, keys));
  });
}

/** A link that was deleted softly still has its key, so it is brought back rather than made again. */
async function restoreLinks(call: Call, ends: readonly FieldPlan[], where: Filter): Promise<number> {
  const { plan } = call;
  if (!plan.deletedAt || !plan.keys.every((field) => ends.includes(field))) return 0;
  const rows = await selectRows(call.under({ deleted: 'only' }), where);
  for (const row of rows)
    await restore(
      new Call(call.host, 'update', false, call.args, call.outer, call),
      loadKey(plan, keyOfRow(plan, row)),
    );
  return rows.length;
}

/** A row that the caller may not read is, to a link, one that does not exist. */
function requireReadable(call: Call, up: Reference, others: readonly Values[]): Promise<void> {
  const rows = others.map((other) => toRow(up.child, valuesReferringTo(up, [other]), [], heldFieldsOfReference(up)));
  return requireParents(
    call,
    up,
    rows.map(() => ({ index: undefined })),
    rows,
    'readable',
  );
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
