import type { Row, SelectRequest } from '../adapter/adapter';
import type { Filter } from '../adapter/filter';
import { ForeignKeyError, UnsupportedError } from '../errors/errors';
import { FieldErrors } from '../errors/field-errors';
import { selectRows } from '../pipeline/adapter-store';
import { blame, type Call, type Item } from '../pipeline/call';
import { keyFilter, type StoredKey } from '../pipeline/keys';
import { methodStore } from '../pipeline/method-store';
import { heldFieldsOf } from '../plan/plan';
import { allOf, EVERY_ROW } from '../query/filters';
import { distinctKeys, keyIdentifier, keysHeldBy, parentKeyOf } from './held-keys';
import { columnsOf } from './joins';
import { type Reference, routesOf } from './routes';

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

/** Does what a foreign key constraint would, for rows of the reference's child: the parents must exist, and stay. */
export async function requireParents(
  call: Call,
  reference: Reference,
  items: readonly Item[],
  rows: readonly Row[],
): Promise<void> {
  const { child, parent, fields } = reference;
  const keys = rows.map((row) => keysHeldBy(reference, row));
  const found = await fetchParents(call.on(call.host.visit(parent), 'read'), reference, keys.flat(), {
    columns: columnsOf(parent.keys),
    lock: call.host.sharesDatabaseWith(parent) ? 'reference' : undefined,
  });
  const identify = keyIdentifier(reference);
  const item = items[keys.findIndex((held) => held.some((key) => !found.has(identify(key))))];
  if (!item) return;
  const names = fields.map((field) => field.name);
  const problem = `${child.name}.${names.join(' and ')} refers to no existing ${parent.name}.`;
  throw blame(
    new ForeignKeyError(`${problem} Create that ${parent.name} first, or use another key.`, { fields: names }),
    item,
  );
}

/** Checks rows that have just been written. `set` is what an update wrote, where it may have left the relation alone. */
export async function requirePolymorphicParents(
  call: Call,
  items: readonly (Item & { readonly set?: Row })[],
  rows: readonly Row[],
): Promise<void> {
  const { plan, host } = call;
  for (const relation of host.storesItself('create') ? [] : plan.polymorphic) {
    const { foreignKey, discriminator } = relation;
    const written = items.flatMap((item, position) =>
      heldFieldsOf(relation).some(({ column }) => !item.set || column in item.set)
        ? [{ ...item, row: rows[position] as Row }]
        : [],
    );
    const untyped = written.find(
      ({ row }) => row[discriminator?.column ?? ''] === null && foreignKey.every(({ column }) => row[column] !== null),
    );
    if (untyped && discriminator) {
      const message = `${discriminator.name} is required, to say which model ${relation.name} is`;
      throw blame(new FieldErrors().add(discriminator.name, 'required', message).toError(plan.name), untyped);
    }
    for (const { up } of routesOf(plan, relation)) {
      if (up)
        await requireParents(
          call,
          up,
          written,
          written.map(({ row }) => row),
        );
    }
  }
}
