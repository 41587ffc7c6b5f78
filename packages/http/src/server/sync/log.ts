import {
  type Adapter,
  type Filter,
  MigrationError,
  type RequestScope,
  type Row,
  type SelectRequest,
  UniqueViolationError,
} from 'decorm';
import {
  allOf,
  CHANGES,
  CHANGES_HEAD,
  comparison,
  currentFrame,
  EVERY_ROW,
  matching,
  type Plan,
  tableIdentity,
} from 'decorm/internal';
import type { Service } from '../service';

const LOG_FORMAT = 1;
const DAY_MILLISECONDS = 86_400_000;
const NO_ASSIGNMENTS = { set: {}, add: {} };

/** A place in the log: after all of a position, or with `id` after that entry of it. */
export interface Place {
  readonly position: number;
  readonly id?: string;
}

export interface Entry extends Required<Place> {
  /** Null where any row of the table may have changed. */
  readonly key: string | null;
}

/** Sends a request about Decorm's own tables, in the ambient transaction. */
export function ask<T>(
  { link }: Service,
  access: 'read' | 'lock' | 'write',
  request: (adapter: Adapter, scope: RequestScope) => Promise<T>,
): Promise<T> {
  return link.send(currentFrame(), access, request);
}

export function select(
  service: Service,
  request: Omit<SelectRequest, 'order'> & Partial<SelectRequest>,
): Promise<readonly Row[]> {
  return ask(service, request.lock ? 'lock' : 'read', (adapter, scope) =>
    adapter.select({ order: [], ...request }, scope),
  );
}

export function assign(
  service: Service,
  { table, where }: Pick<SelectRequest, 'table' | 'where'>,
  set: Row,
): Promise<unknown> {
  const request = { table, where, set, add: {}, touch: NO_ASSIGNMENTS, returning: false };
  return ask(service, 'write', (adapter, scope) => adapter.updateWhere(request, scope));
}

/** The row with the key of `first`, which is inserted if there is none yet. */
export async function ensureRow(service: Service, table: SelectRequest['table'], first: Row): Promise<Row> {
  const where = matching(Object.fromEntries(table.key.map((column) => [column, first[column] ?? null])));
  const [row] = await select(service, { table, where });
  if (row) return row;
  await ask(service, 'write', (adapter, scope) => adapter.insert({ table, rows: [first] }, scope)).catch(
    (error: unknown) => {
      if (!(error instanceof UniqueViolationError)) throw error;
    },
  );
  return (await select(service, { table, where }))[0] as Row;
}

const HEAD = { table: CHANGES_HEAD, where: EVERY_ROW };
const UNPLACED = { table: CHANGES, where: matching({ position: null }) };

/** Starts the log at its first use, and refuses one that this release does not know. */
export async function openLog(service: Service): Promise<void> {
  const now = String(Date.now());
  const head = await ensureRow(service, CHANGES_HEAD, { id: 1, format: LOG_FORMAT, position: now, pruned: now });
  if (head.format !== LOG_FORMAT)
    throw new MigrationError(
      `The change log has format ${Number(head.format)}, from a later Decorm. Upgrade this server.`,
    );
}

/**
 * Gives the entries that have been committed since the last time the next position, and resolves to the newest. Entries
 * are numbered when they are written, which is not the order of their commits; positions are, as they are given out one
 * at a time and only to what is committed. A position is the time, so that one from before a restored backup is unknown.
 */
export async function placeEntries(service: Service): Promise<number> {
  if ((await select(service, { ...UNPLACED, limit: 1 })).length === 0)
    return Number((await select(service, HEAD))[0]?.position);
  return service.database.transaction(async () => {
    const [locked] = await select(service, { ...HEAD, lock: 'change' });
    const position = Math.max(Number(locked?.position) + 1, Date.now());
    const { count } = (await assign(service, UNPLACED, { position: String(position) })) as { count: number };
    if (count === 0) return Number(locked?.position);
    await assign(service, HEAD, { position: String(position), ...(await prune(service)) });
    return position;
  });
}

async function prune(service: Service): Promise<Row> {
  const retention = (service.link.changeLog?.retentionDays ?? 0) * DAY_MILLISECONDS;
  const where = comparison('lt', 'position', String(Math.floor(Date.now() - retention)));
  const [newest] = await select(service, {
    table: CHANGES,
    where,
    order: [{ column: 'position', direction: 'desc' }],
    limit: 1,
  });
  if (!newest) return {};
  await ask(service, 'write', (adapter, scope) =>
    adapter.deleteWhere({ table: CHANGES, where, returning: false, referrers: [] }, scope),
  );
  return { pruned: newest.position ?? null };
}

/** Whether the log has all that came after a place. */
export async function reaches(service: Service, { position, id }: Place): Promise<boolean> {
  const where = matching({ position: String(position) });
  if ((await select(service, { table: CHANGES, where, limit: 1 })).length > 0) return true;
  return id === undefined && Number((await select(service, HEAD))[0]?.pruned) === position;
}

function between(plan: Plan, { position, id }: Place, last: number): Filter {
  const later = comparison('gt', 'position', String(position));
  return allOf([
    comparison(id === undefined ? 'gt' : 'gte', 'position', String(position)),
    id === undefined ? EVERY_ROW : { op: 'or', filters: [later, comparison('gt', 'id', id)] },
    comparison('lte', 'position', String(last)),
    matching({ table_name: tableIdentity(plan) }),
  ]);
}

export async function entriesAfter(
  service: Service,
  plan: Plan,
  place: Place,
  last: number,
  limit: number,
): Promise<Entry[]> {
  const order = ['position', 'id'].map((column) => ({ column, direction: 'asc' as const }));
  const rows = await select(service, { table: CHANGES, where: between(plan, place, last), order, limit });
  return rows.map((row) => ({
    position: Number(row.position),
    id: row.id as string,
    key: row.row_key as string | null,
  }));
}

export function countAfter(service: Service, plan: Plan, place: Place, last: number): Promise<number> {
  return ask(service, 'read', (adapter, scope) =>
    adapter.count({ table: CHANGES, where: between(plan, place, last) }, scope),
  );
}
