import { type JsonValue, QueryError } from 'decorm';
import { deepEqual, isList, isPlainObject, parseKey, type Plan, type Values, versionConflict } from 'decorm/internal';
import { keyAsStep } from '../wire/keys';
import { keyOf, keyOfStep, objectOf, queryOf } from './arguments';
import { perform } from './perform';
import { probing } from './reads';
import { Refusal } from './refusal';
import { jsonResponse } from './responses';
import type { Visit } from './service';

/** A request to `/<table>` or `/<table>/<key>`. */
export interface RowsRequest {
  readonly visit: Visit;
  readonly plan: Plan;
  /** The path of the table. */
  readonly path: string;
  readonly filter: unknown;
}

function run({ visit, plan, filter }: RowsRequest, method: string, members: Values): Promise<unknown> {
  return perform(visit, { table: plan.table, method, filter, ...members });
}

function tagged({ version }: Plan, row: unknown): Record<string, string> {
  const held = version && (row as Values)[version.name];
  return typeof held === 'number' ? { etag: `"${held}"` } : {};
}

/** Without a limit it gives the first page, and a link to the next. */
export async function listRows({ visit: { service }, plan, path, filter }: RowsRequest): Promise<Response> {
  const query = queryOf(service, plan, filter);
  const models = await service.repositoryOf(plan).find(probing(service, query, filter));
  const rows = models.slice(0, service.limits.pageSize).map((model) => service.found(plan, model));
  if (rows.length === models.length) return jsonResponse(rows);
  const next = JSON.stringify({ ...(filter as Values), skip: Number(query.skip ?? 0) + rows.length });
  return jsonResponse(rows, 200, { link: `<${path}?filter=${encodeURIComponent(next)}>; rel="next"` });
}

export async function createRows(request: RowsRequest, body: unknown): Promise<Response> {
  if (isList(body)) return jsonResponse(await run(request, 'createAll', { rows: body }), 201);
  const { plan, path } = request;
  const row = (await run(request, 'create', { values: body })) as Values;
  const key = plan.keys.map(({ name }) => row[name] as JsonValue | undefined);
  const step = key.includes(undefined) ? '' : keyAsStep(key as JsonValue[]);
  // A URL takes dots for another path, however they are encoded.
  const location = !['', '.', '..'].includes(step) && { location: `${path}/${step}` };
  return jsonResponse(row, 201, { ...tagged(plan, row), ...location });
}

export async function updateRows(request: RowsRequest, body: unknown): Promise<Response> {
  return jsonResponse(await run(request, 'updateAll', { rows: body }));
}

/** GET, PUT, PATCH or DELETE of one row. */
export async function answerRow(
  request: RowsRequest,
  step: string,
  { method, headers }: Request,
  body: unknown,
): Promise<Response> {
  const { plan } = request;
  const key = keyOfStep(plan, step);
  const answer = (current: Values): Promise<unknown> => {
    if (method === 'PUT') return run(request, 'replace', { values: { ...current, ...withKey(plan, key, body) } });
    if (method === 'PATCH') return run(request, 'patch', { key, values: body });
    return run(request, method === 'DELETE' ? 'delete' : 'read', { key });
  };
  const row = await ifMatching(request, key, headers.get('if-match'), method !== 'GET' && method !== 'HEAD', answer);
  return jsonResponse(row, 200, method === 'DELETE' ? {} : tagged(plan, row));
}

function withKey(plan: Plan, key: unknown, body: unknown): Values {
  const named = isPlainObject(key) ? key : { [plan.keys[0]?.name ?? '']: key };
  const values = { ...named, ...objectOf('The body', body) };
  const inBody = keyOf(plan, plan.keys.length === 1 ? values[plan.keys[0]?.name ?? ''] : values);
  if (deepEqual(parseKey(plan, inBody), parseKey(plan, keyOf(plan, key)))) return values;
  throw new QueryError('The body has another key than the path. A key cannot be changed.');
}

/** Runs `work` while the row has a version that `If-Match` names, and gives it that version as a row's values. */
function ifMatching(
  { visit: { service }, plan }: RowsRequest,
  key: unknown,
  condition: string | null,
  isWrite: boolean,
  work: (current: Values) => Promise<unknown>,
): Promise<unknown> {
  if (condition === null) return work({});
  // A proxy that compresses makes a tag weak, and it still names the version.
  const tags = condition.split(',').map((tag) => tag.trim().replace(/^W\//, ''));
  const checked = async (): Promise<unknown> => {
    const stored = await service.repositoryOf(plan).read(keyOf(plan, key), ...(isWrite ? [{ lock: 'update' }] : []));
    const { version } = plan;
    if (tags.includes('*') || tags.includes(tagged(plan, stored).etag ?? '*'))
      return work(version ? { [version.name]: stored[version.name] } : {});
    const reason = version ? versionConflict(plan).message : `${plan.name} has no version. Leave If-Match out.`;
    throw new Refusal(412, 'VERSION_CONFLICT', reason);
  };
  return isWrite ? service.database.transaction(checked) : checked();
}
