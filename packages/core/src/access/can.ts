import type { Row } from '../adapter/adapter';
import { ForbiddenError, NotFoundError, QueryError } from '../errors/errors';
import type { Operation } from '../metadata/draft';
import { OPERATIONS } from '../operations/operations';
import { adapterStore } from '../pipeline/adapter-store';
import type { Call } from '../pipeline/call';
import { openDrafts, writesOfNew } from '../pipeline/create';
import { derive } from '../pipeline/draft';
import { editOf } from '../pipeline/edit';
import { type ParsedInput, parseInputs } from '../pipeline/input';
import { isModelOf, keyIn, keyOfRow, requireAll } from '../pipeline/keys';
import { methodStore } from '../pipeline/method-store';
import { judgeEdit } from '../pipeline/rewrite';
import { stampNew, stampsOnChange } from '../pipeline/stamps';
import type { Eventual } from '../values/eventual';
import { requireAllowed, requireDeletable, requirePossible } from './judge';

const ACTIONS = ['create', 'read', 'update', 'delete', 'restore', 'purge'];

/** Asks the rules what a call would, and writes nothing. It runs no handlers and no validation. */
export function can(outer: Call, action: unknown, subject: readonly [unknown] | readonly []): Eventual<boolean> {
  if (!ACTIONS.includes(action as string)) throw new QueryError(`can() takes one of: ${ACTIONS.join(', ')}.`);
  const operation = OPERATIONS.find((one) => one === action) ?? 'delete';
  const reaching = operation === action ? outer : outer.reaching({ sees: 'readable', deleted: 'include' });
  if (operation !== 'read' && outer.plan.options.view) return false;
  return reaching.start(async (call) => {
    try {
      if (subject.length === 0) requireSome(call, operation);
      else if (operation === 'create') await tryCreate(call, subject[0]);
      else await tryStored(call, operation, subject[0]);
      // A stamp refuses a caller whom it cannot name.
      if (action === 'update' || action === 'restore' || (action === 'delete' && call.plan.deletedAt))
        stampsOnChange(call);
      return true;
    } catch (error) {
      if (error instanceof ForbiddenError || error instanceof NotFoundError) return false;
      throw error;
    }
  });
}

function requireSome(call: Call, operation: Operation): void {
  call.clearance.tenantFilter(call.plan);
  if (operation !== 'create') requirePossible(call, 'read');
  requirePossible(call, operation);
}

async function tryCreate(call: Call, values: unknown): Promise<void> {
  const drafts = await openDrafts(call, await parseInputs(call, [values]));
  for (const { model } of drafts) {
    stampNew(call, model);
    await derive(call.plan, model, false).catch(() => undefined);
  }
  await requireAllowed(call, 'create', writesOfNew(call.plan, drafts));
}

async function tryStored(call: Call, operation: Operation, keyOrModel: unknown): Promise<void> {
  const { plan, host } = call;
  const items = [{ key: keyIn(plan, keyOrModel), index: undefined }];
  const rows = requireAll(
    call,
    items,
    await (host.storesItself('read') ? methodStore : adapterStore).read(call, items),
  );
  if (operation === 'delete') await requireDeletable(call, items, rows);
  if (operation !== 'update') return;
  const inputs = await parseInputs(call, [isModelOf(plan, keyOrModel) ? keyOrModel : {}], { changesOnly: true });
  await judgeEdit(call, editOf(plan, inputs[0] as ParsedInput, keyOfRow(plan, rows[0] as Row)), rows[0] as Row);
}
