import type { Row } from '../adapter/adapter';
import { withFiles } from '../attachments/with-files';
import { inFrame } from '../context/frame';
import { keyringOf } from '../encryption/keyring';
import { decryptRows, encryptRow } from '../encryption/rows';
import { NotFoundError } from '../errors/errors';
import { blankField, type Operation } from '../metadata/draft';
import type { Plan } from '../plan/plan';
import { isAbsent, type Values } from '../values/kinds';
import { oncePer } from '../values/once';
import type { Call } from './call';
import type { AnyMethod } from './host';
import { forEachItem } from './items';
import { identityOfKey, type KeyItem, loadKey } from './keys';
import { fromRawModel, toRawModel } from './raw-model';

/** Calls one of the user's storage methods. Until it returns, the calls it makes to the others are plain. */
export async function invoke(
  call: Call,
  operation: Operation,
  method: AnyMethod,
  input: unknown,
  args = call.args,
): Promise<unknown> {
  const { host } = call;
  const { unit } = call.outer;
  const resource = host.storesItself(operation) ? host.resource : undefined;
  const writes = operation !== 'read';
  if (resource) await unit?.join(resource, writes ? 'write' : 'read');
  else unit?.assertAllows(writes ? 'write' : 'read');
  for (const signal of call.outer.signals ?? []) signal.throwIfAborted();
  const storing = { open: true };
  let hasWritten = writes;
  if (resource && writes) call.origin.hasLocked = true;
  try {
    const run = (): unknown => inFrame({ ...call.frame, storing }, () => method.call(host.repository, input, ...args));
    return await (resource && unit ? unit.callStore(run) : run());
  } catch (error) {
    if (error instanceof NotFoundError) hasWritten = false;
    throw error;
  } finally {
    storing.open = false;
    if (resource && hasWritten) unit?.noteWrite();
  }
}

async function readOne(call: Call, { key, args }: KeyItem): Promise<Row | undefined> {
  try {
    const result = await invoke(call, 'read', call.host.storage.read as AnyMethod, loadKey(call.plan, key), args);
    return isAbsent(result) ? undefined : await rowFromStore(call, result, 'read');
  } catch (error) {
    if (!(error instanceof NotFoundError)) throw error;
    call.missing ??= new Map();
    call.missing.set(identityOfKey(key), error);
    return undefined;
  }
}

export async function readEach(call: Call, items: readonly KeyItem[]): Promise<(Row | undefined)[]> {
  const rows: (Row | undefined)[] = [];
  await forEachItem(items, async (item) => rows.push(await readOne(call, item)));
  return rows;
}

/** A store that has no database gets encrypted fields as their text. Over a database, they are encrypted on the way there. */
function keepsCiphertext({ plan, host }: Call): boolean {
  return plan.encrypted.length > 0 && host.storesItself('create');
}

export async function modelForStore(call: Call, row: Row): Promise<Values> {
  const { plan, host } = call;
  return keepsCiphertext(call)
    ? toRawModel(ciphertextPlanOf(plan), await encryptRow(keyringOf(host), plan, row))
    : toRawModel(plan, row);
}

export async function rowFromStore(call: Call, result: unknown, method: string): Promise<Row> {
  const { plan, host } = call;
  if (!keepsCiphertext(call)) return withFiles(host, [fromRawModel(plan, result, method)])[0] as Row;
  const [row] = await decryptRows(keyringOf(host), plan, [fromRawModel(ciphertextPlanOf(plan), result, method)]);
  return row as Row;
}

const ciphertextPlanOf = oncePer((plan: Plan): Plan => {
  const fields = plan.fields.map((field) =>
    field.encryption ? { ...blankField(field.name), column: field.column, type: 'string' as const } : field,
  );
  return { ...plan, fields, stored: fields.filter((field) => !field.transient) };
});
