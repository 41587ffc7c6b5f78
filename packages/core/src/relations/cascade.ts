import type { Row } from '../adapter/adapter';
import { BackendErrors } from '../adapter/backend-errors';
import type { Filter } from '../adapter/filter';
import { inReferenceOrder } from '../database/schema';
import { anyRow, deleteRows, lockRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { identityOfKey, identityOfRow, keyFilter, type KeyItem, keyOfRow } from '../pipeline/keys';
import { lockPrevious } from '../pipeline/stores';
import { updateWhere } from '../pipeline/update';
import { tableOf } from '../plan/compile-table';
import { isConstraint, type Plan, tableIdentity } from '../plan/plan';
import { allOf, not } from '../query/filters';
import { dependentsOf, needsPipeline } from './dependents';
import { keysHeldBy, referringTo } from './held-keys';
import { columnsOf } from './joins';
import { clearableFieldsOf, type Reference, routesOf } from './routes';

/** Rows of one model that have been through their Prefix, and only have to be removed. */
export interface Removal {
  readonly call: Call;
  readonly items: readonly KeyItem[];
  /** The rows as they were, where the stored ones have been changed to let others go first. */
  original?: readonly Row[];
}

interface Batch extends Removal {
  readonly rows: readonly Row[];
}

/** The rows that are to go, by table and key. */
class Doomed {
  readonly #tables = new Map<string, Map<unknown, { readonly row: Row; readonly batch: Batch }>>();

  of(plan: Plan): Map<unknown, { readonly row: Row; readonly batch: Batch }> {
    const table = tableIdentity(plan);
    if (!this.#tables.has(table)) this.#tables.set(table, new Map());
    return this.#tables.get(table) as ReturnType<Doomed['of']>;
  }

  /** The filter for the model's other rows. */
  survivors(plan: Plan): Filter {
    return not(
      keyFilter(
        plan,
        [...this.of(plan).values()].map(({ row }) => keyOfRow(plan, row)),
      ),
    );
  }
}

/**
 * Finds all that deleting these rows takes along, level by level, and deals with the rows that refer to any of it and
 * stay. It gives the removals in an order that the constraints allow, with the caller's own last.
 */
export async function planCascade(
  root: Call,
  rootItems: readonly KeyItem[],
  prepare: (call: Call, rows: readonly Row[]) => Promise<KeyItem[]>,
): Promise<Removal[]> {
  const doomed = new Doomed();
  const batches: Batch[] = [];
  const staying = new Map<Reference, Row[][]>();
  const condemn = async (call: Call, items: readonly KeyItem[]): Promise<void> => {
    const batch = { call, items, rows: await lockPrevious(call, items) };
    for (const row of batch.rows) doomed.of(call.plan).set(identityOfRow(call.plan, row), { row, batch });
    if (items.length > 0) batches.push(batch);
  };
  await condemn(root, rootItems);
  for (const { call, rows } of batches) {
    for (const reference of dependentsOf(call.host).filter(needsPipeline)) {
      if (reference.onDelete !== 'cascade') {
        if (!staying.get(reference)?.push([...rows])) staying.set(reference, [[...rows]]);
        continue;
      }
      const child = root.on(call.host.visit(reference.child), 'delete');
      const where = referringTo(reference, rows);
      if (!child.host.runsUserCode('delete', true) && dependentsOf(child.host).length === 0) {
        await deleteRows(child, where);
        continue;
      }
      const known = doomed.of(child.plan);
      const found = (await lockRows(child, where)).filter((row) => !known.has(identityOfRow(child.plan, row)));
      if (found.length > 0) await condemn(child, await prepare(child, found));
    }
  }
  for (const [reference, parents] of staying) await release(root, reference, parents.flat(), doomed);
  const ordered = childrenFirst(batches);
  await untangle(ordered, doomed);
  return ordered;
}

/** Sets the reference to null in the rows that stay, or refuses if there are any. */
async function release(root: Call, reference: Reference, parents: readonly Row[], doomed: Doomed): Promise<void> {
  const { child, parent, fields, onDelete } = reference;
  const call = root.on(root.host.visit(child), 'update');
  const where = allOf([referringTo(reference, parents), ...(child.keys.length > 0 ? [doomed.survivors(child)] : [])]);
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
        parent !== undefined && (turns.get(parent) ?? 0) < turn;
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
