const CONTEXT = 'It reads the context of Context.run after an await.';
const TRANSACTION = 'It expects a call after an await to join the transaction around it, without a view.';
const SANDBOX = 'It expects a call after an await to join the sandbox around it.';
const OVERRIDE = 'It expects an override that awaits before it calls super to stay in its write.';
const RUNNING_WORK = 'It expects a call after an await to count as part of the work that close() waits for.';

/** The conformance cases that no adapter can pass in a browser, which has no async context. */
export const NEED_ASYNC_CONTEXT = {
  'access: a filter cannot widen a read rule': CONTEXT,
  'access: an owner cannot give a row to another, in any way': CONTEXT,
  'access: an untrusted query cannot filter or sort by a hidden or forbidden field, also through a relation': CONTEXT,
  'closing: it waits for a transaction that has yet to use the Database, or is between attempts': RUNNING_WORK,
  'closing: running work finishes, and new work is refused': RUNNING_WORK,
  'closing: what outlasts the timeout is cut off, and closing from inside is refused': RUNNING_WORK,
  'handlers: after-commit handlers wait for the outermost commit, and their failure goes to onError': TRANSACTION,
  "handlers: each handler sees its own caller's context": CONTEXT,
  'overrides: an override that calls super keeps the version check and all-or-nothing': OVERRIDE,
  'overrides: every write goes through an overridden method, with the lifecycle run once': OVERRIDE,
  "propagation: 'new' and 'none' outlast their caller, or refuse to wait for it": TRANSACTION,
  "propagation: a 'new' one stays isolated when it outlasts its caller, and is not stopped by that one's signal":
    TRANSACTION,
  'row locks: a row lock makes read and write one step, and needs a transaction': TRANSACTION,
  'row locks: skipLocked hands each job to one worker, and noWait fails at once': TRANSACTION,
  'sandboxes: nothing stays, whether the test passes or fails': SANDBOX,
  'sandboxes: the code inside has transactions of every kind, as outside': SANDBOX,
  'streams: a nested transaction can read a stream of the one around it, and one that was made before it': TRANSACTION,
  'streams: in a transaction it sees that transaction, and is undone with it': TRANSACTION,
  'streams: leaving the loop early frees what it held, however often': TRANSACTION,
  'transaction options: a nested one that times out is undone alone': TRANSACTION,
  'transaction options: a read-only one refuses writes and locks, also nested, and the one around it still writes':
    TRANSACTION,
  'transaction options: a timeout also ends a transaction that is never idle': TRANSACTION,
  'transaction options: a timeout or a signal rolls it back without waiting for its code': TRANSACTION,
  'transaction options: retries run the outermost one again, only when asked and only after a clash': TRANSACTION,
  'transaction options: serializable ones with retries lose no update': TRANSACTION,
  'transactions: a failed statement dooms the innermost one, even if it is caught': TRANSACTION,
  'transactions: a nested one is undone alone, or with the outer one': TRANSACTION,
  'transactions: many at once all finish': TRANSACTION,
  'transactions: one that resolves commits, and one that rejects leaves nothing': TRANSACTION,
  'transactions: others neither see its rows nor lose their own writes to its rollback': TRANSACTION,
  'transactions: statements that come after the end never run': TRANSACTION,
};
