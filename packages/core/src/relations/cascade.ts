import { EVERY_STORED_ROW } from '../access/sight';
import type { Row } from '../adapter/adapter';
import { BackendErrors } from '../adapter/backend-errors';
import type { Filter } from '../adapter/filter';
import { inReferenceOrder } from '../database/schema';
import { ModelDefinitionError } from '../errors/errors';
import { anyRow, deleteRows, lockRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { identityOfKey, identityOfRow, keyFilter, type KeyItem, keyOfRow } from '../pipeline/keys';
import { lockPrevious } from '../pipeline/stores';
import { updateWhere } from '../pipeline/update';
import { tableOf } from '../plan/compile-table';
import { isConstraint, type Plan, tableIdentity } from '../plan/plan';
import { allOf, anyOf, comparison, EVERY_ROW, isNull, not } from '../query/filters';
import { dependentsOf, needsPipeline } from './dependents';
import { keyIdentifier, keysHeldBy, parentKeyOf, referringTo } from './held-keys';
import { columnsOf } from './joins';
import { refuseLateChildren } from './late-children';
import { clearableFieldsOf, type Reference, routesOf } from './routes';

/** Rows of one model that have been through their Prefix, and only have to be removed. */
export interface Removal {
  readonly call: Call;
  readonly items: readonly KeyItem[];
  /** They are only marked as deleted. */
  readonly isSoft: boolean;
  /** The rows as they were, where the stored ones have been changed to let others go first. */
  original?: readonly Row[];
}

interface Batch extends Removal {
  readonly rows: readonly Row[];
}

type DoomedRows = Map<unknown, { readonly row: Row; readonly batch: Batch }>;

/** The rows that are to go, by table and key. A table's are only indexed once they are asked for, and most never are. */
class Doomed {
  readonly #tables = new Map<string, { readonly byKey: DoomedRows; readonly unindexed: Batch[] }>();

  add(batch: Batch): void {
    this.#tableOf(batch.call.plan).unindexed.push(batch);
  }

  of(plan: Plan): DoomedRows {
    const { byKey, unindexed } = this.#tableOf(plan);
    for (const batch of unindexed.splice(0))
      batch.rows.forEach((row) => byKey.set(identityOfRow(batch.call.plan, row), { row, batch }));
    return byKey;
  }

  #tableOf(plan: Plan): { readonly byKey: DoomedRows; readonly unindexed: Batch[] } {
    const name = tableIdentity(plan);
    const table = this.#tables.get(name) ?? { byKey: new Map(), unindexed: [] };
    this.#tables.set(name, table);
    return table;
  }

  /** The filter for the model's other rows. To a parent that really goes, one that is only marked still refers. */
  survivors(plan: Plan, ofSoftParent: boolean): Filter {
    const going = [...this.of(plan).values()].filter(({ batch }) => ofSoftParent || !batch.isSoft);
    return not(
      keyFilter(
        plan,
        going.map(({ row }) => keyOfRow(plan, row)),
      ),
    );
  }
}

/**
 * Finds all that deleting these rows takes along, level by level, and deals with the rows that refer to any of it and
 * stay. It gives the removals in an order that the constraints allow, with the caller's own last, and the time to mark
 * the soft ones with. No row that was deleted before has that time, so that a restore can tell them apart.
 */
export async function planCascade(
  root: Removal,
  prepare: (call: Call, rows: readonly Row[]) => Promise<KeyItem[]>,
): Promise<{ removals: Removal[]; time: Date }> {
  const doomed = new Doomed();
  const batches: Batch[] = [];
  const staying = new Map<Reference, Row[][]>();
  const unseen: [Call, Filter][] = [];
  const now = root.call.timestamp;
  let time = now.getTime();
  const condemn = async ({ call, items, isSoft }: Removal): Promise<void> => {
    const batch = { call, items, isSoft, rows: await lockPrevious(call, items) };
    doomed.add(batch);
    if (items.length > 0) batches.push(batch);
  };
  await condemn(root);

  for (const { call, rows, isSoft } of batches) {
    for (const reference of dependentsOf(call.host).filter((one) =>
      isSoft ? concernsSoftDelete(one) : needsPipeline(one),
    )) {
      const { child: childPlan, parent } = reference;
      if (isSoft || !reference.belongsTo || !isConstraint(reference.belongsTo)) {
        const live = root.call.on(call.host.visit(childPlan), 'read').reaching({ sees: 'all' });
        await refuseLateChildren(live, referringTo(reference, rows), parent.name);
      }
      if (reference.onDelete !== 'cascade') {
        if (!staying.get(reference)?.push([...rows])) staying.set(reference, [[...rows]]);
        continue;
      }
      const child = root.call.on(call.host.visit(childPlan), 'delete').reaching(EVERY_STORED_ROW);
      const { plan, host } = child;
      const where = referringTo(reference, rows);
      if (!plan.isScoped && !host.runsUserCode('delete', true) && dependentsOf(host).length === 0) {
        unseen.push([child, where]);
        continue;
      }
      const mark = isSoft ? plan.deletedAt?.column : undefined;
      const recent = mark === undefined ? EVERY_ROW : anyOf([isNull(mark), comparison('gte', mark, now.toISOString())]);
      const known = doomed.of(plan);
      const found: Row[] = [];
      for (const row of await lockRows(child, allOf([where, recent]))) {
        const deletedAt = row[mark ?? ''];
        if (typeof deletedAt === 'string') time = Math.max(time, Date.parse(deletedAt) + 1);
        else if (!known.has(identityOfRow(plan, row))) found.push(row);
      }
      if (found.length === 0) continue;
      if (root.isSoft && !isSoft && plan.deletedAt) throw wouldPurge(root.call.plan, reference);
      const leftOver = linksOfDeleted(reference, rows, found);
      const groups: [Call, Row[]][] = [
        [child, found.filter((row) => !leftOver.has(row))],
        [child.reaching({ ...EVERY_STORED_ROW, areLeftOver: true }), [...leftOver]],
      ];
      for (const [own, group] of groups.filter(([, list]) => list.length > 0))
        await condemn({ call: own, items: await prepare(own, group), isSoft: mark !== undefined });
    }
  }
  // Only now, since access rules may lead to these rows.
  for (const [child, where] of unseen) await deleteRows(child, where);
  for (const [reference, parents] of staying) await release(root, reference, parents.flat(), doomed);
  const removals = childrenFirst(batches);
  await untangle(removals, doomed);
  return { removals, time: new Date(time) };
}

/** What a restore could not put back waits for the purge: links, and keys that would be set to null. */
function concernsSoftDelete({ child, onDelete, isLink }: Reference): boolean {
  return onDelete !== 'set null' && !(onDelete === 'cascade' && isLink && !child.deletedAt);
}

/** Their rules may lead to the deleted row, and then allow nobody. */
function linksOfDeleted(reference: Reference, parents: readonly Row[], links: readonly Row[]): Set<Row> {
  const { parent, isLink } = reference;
  const deleted = isLink ? parents.filter((row) => (row[parent.deletedAt?.column ?? ''] ?? null) !== null) : [];
  const identify = keyIdentifier(reference);
  const keys = new Set(deleted.map((row) => identify(parentKeyOf(reference, row))));
  return new Set(
    keys.size > 0 ? links.filter((row) => keysHeldBy(reference, row).some((key) => keys.has(identify(key)))) : [],
  );
}

function wouldPurge({ name }: Plan, { child, parent }: Reference): ModelDefinitionError {
  return new ModelDefinitionError(
    `Deleting this ${name} softly would remove rows of ${child.name} for good, since their ${parent.name} has no @deletedAt(). Give it one, or use purge().`,
  );
}

/** Sets the reference to null in the rows that stay, or refuses if there are any. */
async function release(root: Removal, reference: Reference, parents: readonly Row[], doomed: Doomed): Promise<void> {
  const { child, parent, fields, onDelete } = reference;
  const isSoft = root.isSoft && parent.deletedAt !== undefined;
  const call = root.call
    .on(root.call.host.visit(child), 'update')
    .reaching(isSoft ? { sees: 'all' } : EVERY_STORED_ROW);
  const where = allOf([
    referringTo(reference, parents),
    ...(child.keys.length > 0 ? [doomed.survivors(child, isSoft)] : []),
  ]);
  if (onDelete === 'set null') {
    await updateWhere(call, where, Object.fromEntries(clearableFieldsOf(reference).map(({ name }) => [name, null])));
  } else if (await anyRow(call, where)) {
    throw BackendErrors.stillReferenced(tableOf(parent), call.table, columnsOf(fields));
  }
}

function childrenFirst([root, ...found]: readonly Batch[]): Batch[] {
  const plans = inReferenceOrder(new Set(found.map(({ call }) => call.plan)));
  const rankOf = ({ call }: Batch): number => plans.indexOf(call.plan);
  return [...found.reverse().sort((left, right) => rankOf(right) - rankOf(left)), root as Batch];
}

/** Where rows refer to each other in a circle, one has to let go before the other can be removed. */
async function untangle(ordered: readonly Batch[], doomed: Doomed): Promise<void> {
  const turns = new Map(ordered.map((batch, turn) => [batch, turn]));
  for (const [turn, batch] of ordered.entries()) {
    const { call, rows } = batch;
    const { plan, table } = call;
    for (const relation of [...plan.relations.values()].filter(isConstraint)) {
      const reference = routesOf(plan, relation)[0].up as Reference;
      const parents = doomed.of(reference.parent);
      const goesEarlier = (parent: Batch | undefined): boolean =>
        parent !== undefined && !parent.isSoft && !batch.isSoft && (turns.get(parent) ?? 0) < turn;
      const tangled = rows.filter((row) =>
        keysHeldBy(reference, row).some((key) => goesEarlier(parents.get(identityOfKey(key))?.batch)),
      );
      const nullable = reference.fields.filter((field) => field.nullable);
      if (tangled.length === 0 || nullable.length === 0) continue;
      const request = Object.freeze({
        table,
        where: keyFilter(
          plan,
          tangled.map((row) => keyOfRow(plan, row)),
        ),
        set: Object.fromEntries(nullable.map(({ column }) => [column, null])),
        add: {},
        touch: { set: {}, add: {} },
        returning: false,
      });
      await call.send('write', (adapter, scope) => adapter.updateWhere(request, scope));
      batch.original = rows;
    }
  }
}
