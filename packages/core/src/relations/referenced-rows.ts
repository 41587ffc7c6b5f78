import type { Reach } from '../access/sight';
import type { Row, SelectRequest } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { ForeignKeyError, UnsupportedError } from '../errors/errors';
import { selectRows } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { blame, type Item } from '../pipeline/items';
import { keyFilter, type StoredKey } from '../pipeline/keys';
import { methodStore } from '../pipeline/method-store';
import { allOf, EVERY_ROW } from '../query/filters';
import { distinctKeys, keyIdentifier, keysHeldBy, parentKeyOf } from './held-keys';
import { columnsOf } from './joins';
import type { Reference } from './routes';

/** The parents that have these keys, by their keys' identity. `call` is one of the parent's repository. */
export async function fetchParents(
  call: Call,
  reference: Reference,
  keys: readonly StoredKey[],
  { where = EVERY_ROW, ...options }: Partial<Omit<SelectRequest, 'table'>> & { where?: Filter },
): Promise<Map<unknown, Row>> {
  const wanted = distinctKeys(reference, keys);
  let rows: readonly (Row | undefined)[];
  if (wanted.length === 0) {
    rows = [];
  } else if (!call.host.storesItself('read')) {
    rows = await selectRows(call, allOf([keyFilter(call.plan, wanted), where]), options);
  } else if (where === EVERY_ROW && !options.order) {
    rows = await methodStore.read(
      call,
      wanted.map((key) => ({ key, index: undefined })),
    );
  } else {
    throw new UnsupportedError(
      `The repository of ${call.plan.name} stores its rows itself, so it cannot filter or sort them.`,
    );
  }
  const identify = keyIdentifier(reference);
  return new Map(rows.flatMap((row) => (row ? [[identify(parentKeyOf(reference, row)), row]] : [])));
}

/** The position of the first row whose parent is missing, deleted or another tenant's. The others' parents are kept from going. */
export async function firstWithoutParent(
  call: Call,
  reference: Reference,
  rows: readonly Row[],
  least: Reach['sees'] = 'tenant',
): Promise<number> {
  const { child, parent, fields } = reference;
  const keys = rows.map((row) => keysHeldBy(reference, row));
  const [ours, theirs] = child.tenant && parent.tenant ? [child.tenant, parent.tenant] : [];
  const reach: Reach = {
    sees: ours && least === 'tenant' ? 'all' : least,
    deleted: fields[0]?.array ? 'include' : undefined,
  };
  const found = await fetchParents(call.on(call.host.visit(parent), 'read').reaching(reach), reference, keys.flat(), {
    columns: columnsOf([...new Set([...parent.keys, ...(theirs ? [theirs] : [])])]),
    lock: call.host.sharesDatabaseWith(parent) ? 'reference' : undefined,
  });
  const identify = keyIdentifier(reference);
  return keys.findIndex((held, position) => {
    const tenant = ours && rows[position]?.[ours.column];
    return held.some((key) => {
      const row = found.get(identify(key));
      return !row || (tenant !== undefined && row[theirs?.column ?? ''] !== tenant);
    });
  });
}

/** Does what a foreign key constraint would, for rows of the reference's child: the parents must exist, and stay. */
export async function requireParents(
  call: Call,
  reference: Reference,
  items: readonly Item[],
  rows: readonly Row[],
  least?: Reach['sees'],
): Promise<void> {
  const { child, parent, fields } = reference;
  const item = items[await firstWithoutParent(call, reference, rows, least)];
  if (!item) return;
  const names = fields.map((field) => field.name);
  const problem = `${child.name}.${names.join(' and ')} refers to no existing ${parent.name}.`;
  throw blame(
    new ForeignKeyError(`${problem} Create that ${parent.name} first, or use another key.`, { fields: names }),
    item,
  );
}
