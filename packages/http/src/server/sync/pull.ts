import { type Key, QueryError } from 'decorm';
import {
  Call,
  canonicalJson,
  checkOptions,
  hasJoin,
  hostOf,
  isConcealed,
  isPlainObject,
  keyOfModel,
  loadKey,
  NO_ROW,
  type Plan,
  setOwn,
  sha256Hex,
  type StoredKey,
  type Values,
} from 'decorm/internal';
import { bucketsOf, MOST_BUCKETS, type PullResponse, type TableResponse } from '../../wire/sync-format';
import { keysOf, listOf, objectOf } from '../arguments';
import { type Service, Visit } from '../service';
import { admit, loggedPlanOf } from './admit';
import { countAfter, entriesAfter, type Place, placeEntries, reaches } from './log';

/** Digests of which rows and which fields a caller may read. */
interface Sight {
  readonly rows: string;
  readonly fields: string;
}

interface Cursor extends Place, Sight {
  /** While all rows are being fetched: the place among them. */
  readonly after?: string;
}

export function pull(service: Service, json: unknown): Promise<PullResponse> {
  return admit(service, json, ['tables'], async (request) => {
    const asked = Object.entries(objectOf('"tables"', request.tables));
    const plans = asked.map(([table]) => loggedPlanOf(service, table));
    const head = await placeEntries(service);
    const tables: Record<string, TableResponse> = {};
    for (const [position, [table, wanted]] of asked.entries())
      setOwn(tables, table, await answer(service, plans[position] as Plan, wanted, head));
    return { tables };
  });
}

async function answer(service: Service, plan: Plan, json: unknown, head: number): Promise<TableResponse> {
  checkOptions(`The pull of ${plan.name}`, json, ['cursor', 'digests', 'keys'], QueryError);
  const { cursor, digests, keys } = objectOf(`The pull of ${plan.name}`, json);
  if (digests !== undefined) return { buckets: await differingBuckets(service, plan, listOf('digests', digests)) };
  if (keys !== undefined) return { rows: await rowsByKey(service, plan, keysOf(new Visit(service), plan, keys)) };
  return changesAfter(service, plan, cursorOf(cursor), head);
}

/** Any that cannot be read starts its client over. */
function cursorOf(text: unknown): Cursor | undefined {
  try {
    const cursor: unknown = JSON.parse(text as string);
    if (!isPlainObject(cursor) || !Number.isSafeInteger(cursor.position)) return undefined;
    const { id = '0', after = '' } = cursor;
    return typeof id === 'string' && /^\d{1,18}$/.test(id) && typeof after === 'string'
      ? (cursor as unknown as Cursor)
      : undefined;
  } catch {
    return undefined;
  }
}

export function readsNothing(service: Service, plan: Plan): boolean {
  return new Call(hostOf(service.repositoryOf(plan)), 'read', false, []).vantage.scope === NO_ROW;
}

function sightOf(service: Service, plan: Plan): Sight & { readonly dependsOnOthers: boolean } {
  const host = hostOf(service.repositoryOf(plan));
  const { vantage, clearance } = new Call(host, 'read', false, []);
  const digestOf = (value: unknown): string =>
    sha256Hex(canonicalJson(JSON.parse(JSON.stringify(value)) as never)).slice(0, 16);
  const fields = plan.stored
    .filter((field) => !isConcealed(plan, field))
    .map((field) => [field.name, field.type, field.access && clearance.ruling(host, 'read', field).certain]);
  return { rows: digestOf(vantage.scope), fields: digestOf(fields), dependsOnOthers: hasJoin(vantage.scope) };
}

async function changesAfter(
  service: Service,
  plan: Plan,
  cursor: Cursor | undefined,
  head: number,
): Promise<TableResponse> {
  const { dependsOnOthers, ...sight } = sightOf(service, plan);
  const startOver = (): Promise<TableResponse> => everyRow(service, plan, { position: head, ...sight });
  if (cursor?.after !== undefined) {
    // A place among the rows is for one order of them, which a new release of the model may have changed.
    // Pages that were fetched under different rights make a whole that fits neither.
    const fields = cursor.fields === sight.fields ? sight.fields : '';
    return everyRow(service, plan, { ...cursor, fields }).catch((error: unknown) =>
      error instanceof QueryError ? startOver() : Promise.reject(error as Error),
    );
  }
  if (cursor?.fields !== sight.fields) return startOver();
  const { pageSize } = service.limits;
  const found = await entriesAfter(service, plan, cursor, head, pageSize + 1);
  const entries = found.slice(0, pageSize);
  // This is asked after the entries are read, since another pull may be pruning them.
  if (entries.some(({ key }) => key === null) || !(await reaches(service, cursor))) return startOver();
  const more = found.length > pageSize;
  const repository = service.repositoryOf(plan);
  // Most entries may be of other users' rows.
  if (more && cursor.id === undefined && (await countAfter(service, plan, cursor, head)) > (await repository.count()))
    return startOver();
  const keys = [...new Set(entries.map(({ key }) => key as string))].map(
    (key) => loadKey(plan, JSON.parse(key) as StoredKey) as Key,
  );
  const last = more ? entries.at(-1) : undefined;
  return {
    rows: await rowsByKey(service, plan, keys),
    cursor: JSON.stringify({ position: last?.position ?? Math.max(head, cursor.position), id: last?.id, ...sight }),
    more,
    total: entries.length > 0 && !more ? await repository.count() : undefined,
    compare: dependsOnOthers || cursor.rows !== sight.rows,
  };
}

/** What changes meanwhile is in the log after the cursor's position. */
async function everyRow(service: Service, plan: Plan, { after, ...cursor }: Cursor): Promise<TableResponse> {
  const order = Object.fromEntries(plan.keys.map(({ name }) => [name, 'asc' as const]));
  const { items, next } = await service.repositoryOf(plan).scroll({ order, after, size: service.limits.pageSize });
  return {
    rows: items.map((model) => syncedJson(service, plan, model)),
    cursor: JSON.stringify({ ...cursor, after: next }),
    // The first page may be from long ago.
    more: next !== undefined || after !== undefined,
    compare: next === undefined,
    endsFetch: next === undefined,
  };
}

async function rowsByKey(service: Service, plan: Plan, keys: readonly Key[]): Promise<Values[]> {
  const models = keys.length > 0 ? await service.repositoryOf(plan).findByIds(keys) : [];
  return models.map((model) => syncedJson(service, plan, model));
}

/** What is encrypted on the server is not left on a device in plain. */
export function syncedJson(service: Service, plan: Plan, model: unknown): Values {
  const json = service.json(plan, model);
  const kept = plan.stored.filter(({ name, encryption }) => name in json && !encryption);
  return Object.fromEntries(kept.map(({ name }) => [name, json[name]]));
}

/** It names only keys that the caller may read. The client removes those of its own that are not among them. */
async function differingBuckets(
  service: Service,
  plan: Plan,
  digests: readonly unknown[],
): Promise<Record<number, string[]>> {
  if (digests.length === 0 || digests.length > MOST_BUCKETS)
    throw new QueryError(`"digests" takes 1 to ${MOST_BUCKETS} numbers.`);
  const keys: string[] = [];
  for await (const model of service.repositoryOf(plan).stream({ select: plan.keys.map(({ name }) => name) }))
    keys.push(JSON.stringify(keyOfModel(plan, model)));
  const buckets = [...bucketsOf(keys, digests.length).entries()];
  return Object.fromEntries(
    buckets.filter(([i, { digest }]) => digest !== digests[i]).map(([i, bucket]) => [i, bucket.keys]),
  );
}
