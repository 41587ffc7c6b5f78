import type { DatabaseLink } from '../database/link';
import { UnsupportedError } from '../errors/errors';
import type { Host } from '../pipeline/host';
import { isConstraint, type Plan, tableIdentity } from '../plan/plan';
import { type Reference, usableRoutesOf } from './routes';

const known = new WeakMap<DatabaseLink, { readonly planCount: number; readonly byTable: Map<string, Reference[]> }>();

/** Whether a delete has more to do about it than leave it to the database's constraint. */
export function needsPipeline({ belongsTo, onDelete = 'restrict' }: Reference): boolean {
  return onDelete !== 'restrict' || !belongsTo || !isConstraint(belongsTo);
}

/** Everything in the repository's Database that can refer to its rows. */
export function dependentsOf(host: Host): readonly Reference[] {
  const { plan } = host;
  const isLocal = !host.storesItself('delete');
  const references = isLocal ? referencesIn(host.link).get(tableIdentity(plan)) : referencesOf(plan);
  return (references ?? []).filter(({ child, parent, onDelete, isBareLink }) => {
    if (isLocal && host.sharesDatabaseWith(child)) return true;
    if (onDelete === undefined || isBareLink || (!isLocal && parent !== plan)) return false;
    throw new UnsupportedError(
      `${plan.name} and ${child.name} are not in one Database, so onDelete cannot hold between them. ` +
        `Remove it, and deal with the rows of ${child.name} in an @afterCommit handler.`,
    );
  });
}

function referencesOf(plan: Plan): Reference[] {
  return [...plan.relations.values()]
    .filter(({ kind }) => kind !== 'referencesMany')
    .flatMap((relation) => usableRoutesOf(plan, relation))
    .flatMap(({ down, up }) => [down ?? [], up ?? []].flat());
}

/** By the table that they refer to. */
export function referencesIn(link: DatabaseLink): Map<string, Reference[]> {
  const cached = known.get(link);
  if (cached?.planCount === link.plans.size) return cached.byTable;
  // Both sides may declare one reference, and the models that only a relation names may declare more.
  const plans = new Set([...link.plans].filter((plan) => plan.table !== undefined));
  const distinct = new Map<string, Reference>();
  for (const plan of plans) {
    for (const reference of referencesOf(plan)) {
      const { child, parent, fields, discriminator } = reference;
      plans.add(child);
      const columns = fields.map((field) => field.column);
      const identity = JSON.stringify([
        tableIdentity(child),
        tableIdentity(parent),
        columns,
        discriminator && parent.name,
      ]);
      const earlier = distinct.get(identity);
      const isLink = earlier?.isLink ?? reference.isLink;
      distinct.set(identity, { ...(earlier?.onDelete === undefined ? reference : earlier), isLink });
    }
  }
  const byTable = new Map<string, Reference[]>();
  for (const reference of distinct.values()) {
    const table = tableIdentity(reference.parent);
    byTable.set(table, [...(byTable.get(table) ?? []), reference]);
  }
  known.set(link, { planCount: link.plans.size, byTable });
  return byTable;
}
