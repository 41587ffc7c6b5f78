// The pipeline's steps for a model that has attachments.
import type { Row } from '../adapter/adapter';
import { ModelDefinitionError, UnsupportedError } from '../errors/errors';
import type { Call } from '../pipeline/call';
import type { FieldPlan } from '../plan/plan';
import type { UnitOfWork } from '../transactions/unit-of-work';
import type { JsonValue } from '../values/json';
import { isAbsent, isObject, type Values } from '../values/kinds';
import { oncePer } from '../values/once';
import { Attachment, attachmentOf, type AttachmentStore } from './attachment';
import { FileLedger } from './file-ledger';
import { uploadOf } from './upload';

const ledgersOf = oncePer<UnitOfWork, Map<AttachmentStore, FileLedger>>(() => new Map());

function ledgerOf({ host, plan, outer }: Call): FileLedger {
  if (host.farSide) throw cannotSend(plan.name);
  if (host.storesItself('create'))
    throw new UnsupportedError(`The repository of ${plan.name} has no database, which attachments need.`);
  const { attachments: store, onError } = host.link;
  if (!store) {
    throw new ModelDefinitionError(
      `${plan.name} has an @attachment(), so its Database needs a store: { attachments: attachmentStore.directory('uploads') }.`,
    );
  }
  // In a sandbox that is the sandbox, which puts every row back.
  const { root } = outer.unit as UnitOfWork;
  const ledgers = ledgersOf(root);
  if (!ledgers.has(store)) ledgers.set(store, new FileLedger(store, onError, root));
  return ledgers.get(store) as FileLedger;
}

function cannotSend(model: string): UnsupportedError {
  return new UnsupportedError(`A client cannot send an attachment of ${model}. Upload it to a route of your own.`);
}

async function write(call: Call, field: FieldPlan, value: unknown): Promise<Attachment> {
  const upload = uploadOf(call.plan, field, value);
  const ledger = ledgerOf(call);
  return attachmentOf(
    { ...(await ledger.write(upload, call.outer.signals)), name: upload.name, type: upload.type },
    ledger.store,
  );
}

/** Stores new content before any row is locked, since a stream may be slow. Rules and handlers then see its size. */
export async function receiveFiles(call: Call, values: Values): Promise<void> {
  for (const field of call.origin.isWrite ? call.plan.attached : []) {
    const value = values[field.name];
    if (isAbsent(value) || value instanceof Attachment) continue;
    if (call.host.farSide) throw cannotSend(call.plan.name);
    if (call.outer.unit) values[field.name] = await write(call, field, value);
    else uploadOf(call.plan, field, value);
  }
}

/** Gives what the row keeps. A file that is another row's is copied, so that each row can remove its own. */
export async function claimFile(call: Call, field: FieldPlan, value: unknown): Promise<JsonValue> {
  uploadOf(call.plan, field, value);
  const ledger = ledgerOf(call);
  for (let file = value; ; file = await write(call, field, file))
    if (file instanceof Attachment && ledger.claim(file.id, call.outer.unit as UnitOfWork)) return { ...file };
}

/** Removes the files of these rows once the transaction has committed. With `set`, only those that it replaces. */
export function releaseFiles(call: Call, rows: readonly Row[], set?: Row): void {
  if (call.plan.attached.length === 0 || call.host.farSide) return;
  for (const { column } of call.plan.attached.filter((field) => !set || field.column in set)) {
    for (const { [column]: stored } of rows)
      if (isObject(stored) && typeof stored.id === 'string')
        ledgerOf(call).release(stored.id, call.outer.unit as UnitOfWork);
  }
}
