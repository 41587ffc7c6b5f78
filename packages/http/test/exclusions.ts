const TRANSACTION = 'It calls db.transaction(), and HTTP cannot keep a transaction open.';
const OWN_NUMBER = "It creates rows with increment keys of its own choice, and those are the server's to give.";
const READS_HASH = 'It reads the stored hash, which is hidden and so never leaves the server.';
const CLIENTS_REPOSITORY = "Its handler runs on the server, and calls a repository of the client's Database there.";
const COUNTS_REQUESTS = "It counts the adapter's select calls, and a client sends whole calls in their place.";
const UNDECLARED = 'It reads a property that a handler sets and that is no field, and only fields travel.';
const OVERRIDE = "It overrides a write in the client's repository, and only the server's repositories can.";

/** These run twice, the second time on a model that has a handler. */
const onBothPaths = (reasons) =>
  Object.fromEntries(
    Object.entries<string>(reasons).flatMap(([name, reason]) => [
      [name, reason],
      [`${name}, with a handler`, reason],
    ]),
  );

/** The conformance cases that cannot hold through `http()`, and why. */
export const EXCLUDED = {
  transactions: TRANSACTION,
  propagation: TRANSACTION,
  closing: TRANSACTION,
  'row locks': 'A lock lasts as long as a transaction, and HTTP cannot keep one open.',
  sandboxes: 'A sandbox is a transaction, and HTTP cannot keep one open.',
  overrides: OVERRIDE,

  'transaction options: one inside another cannot be more isolated': TRANSACTION,
  'transaction options: a read-only one refuses writes and locks, also nested, and the one around it still writes':
    TRANSACTION,
  'transaction options: a timeout or a signal rolls it back without waiting for its code': TRANSACTION,
  'transaction options: a timeout also ends a transaction that is never idle': TRANSACTION,
  'transaction options: a nested one that times out is undone alone': TRANSACTION,
  'transaction options: a signal stops a call that waits for a lock, and every kind of call takes one': TRANSACTION,
  'transaction options: retries run the outermost one again, only when asked and only after a clash': TRANSACTION,
  'transaction options: serializable ones with retries lose no update': TRANSACTION,
  'transaction options: after-commit work runs outside the transaction, and never for a savepoint that was undone':
    TRANSACTION,
  'handlers: after-commit handlers wait for the outermost commit, and their failure goes to onError': TRANSACTION,
  'handlers: concurrent writes with handlers in one transaction lose nothing': TRANSACTION,
  'reads: handlers see whole rows, whatever is selected': TRANSACTION,
  'merged reads: reads under different contexts, signals or transactions stay apart': TRANSACTION,
  'merged reads: in a transaction, a read does not see the write that was asked for after it': TRANSACTION,
  'streams: in a transaction it sees that transaction, and is undone with it': TRANSACTION,
  'streams: a nested transaction can read a stream of the one around it, and one that was made before it': TRANSACTION,
  'streams: leaving the loop early frees what it held, however often': TRANSACTION,
  'streams: many streams at once, each with calls and streams inside, all finish': TRANSACTION,
  'streams: a stream that outlives its transaction fails, and one left open does not keep the Database from closing':
    TRANSACTION,
  'live queries: events and results follow only what is committed': TRANSACTION,
  'streams: writes work inside the loop, and no row comes twice':
    'It needs a snapshot, and without a transaction a stream is a request for each page.',

  ...onBothPaths({
    'updates: a create with an existing key is a conflict, and numbering goes on past given keys': OWN_NUMBER,
    'bulk writes: results keep the order of the input': OWN_NUMBER,
    'upserts: ten at once of one new key make one row': OWN_NUMBER,
    'updates: replace resets what it leaves out, except hidden and read-only fields':
      'It writes and reads a hidden field that has no write rule.',
    'hashing: a password is validated as plain text and stored as a hash on every write path': READS_HASH,
    'hashing: a loaded hash is left byte for byte': READS_HASH,
    "hashing: saving an older copy keeps another caller's new password": READS_HASH,
    'hashing: text that looks like a hash is hashed like any other, unless it is marked': READS_HASH,
    'hashing: more than 72 bytes are refused, and never verify': READS_HASH,
  }),
  'includes: withCount counts each kind, and hidden fields stay out of related JSON':
    'It ends by reading a hidden field, which never leaves the server.',

  'upserts: the handlers of the operation that happened leave their work, also in a race': CLIENTS_REPOSITORY,
  'handlers: a write and its handlers are one transaction': CLIENTS_REPOSITORY,
  'handlers: a handler can write to the row that it is about': CLIENTS_REPOSITORY,
  "handlers: each handler sees its own caller's context":
    "Its handler reads a value of the client's context, and the server's has only what it takes from the request.",
  "cascades: cascade and set null pass the child's own pipeline, with the caller's context": OVERRIDE,
  'cascades: a restriction far down, or a handler that throws, undoes the whole cascade':
    "It expects a handler's own RangeError, which a server answers with a 500 that tells nothing.",
  'merged reads: a row that a codec cannot read fails only its reader, and a write that would return it leaves nothing':
    "It has two models on one table, which is one route, and expects a codec's own RangeError.",
  'includes: relations go over composite keys, and included rows pass their own handlers': UNDECLARED,
  'includes: a path and an include agree on the row of a has-one, and handlers see a tree from its leaves up':
    UNDECLARED,

  'merged reads: reads by key from one tick each get their own row or their own error': COUNTS_REQUESTS,
  'includes: the number of statements does not depend on the number of rows': COUNTS_REQUESTS,
  'paging: scrolling by a shared time, or one that differs in microseconds, gives each row once, both ways':
    'It inserts rows through the adapter, past the repository, and a server takes none that way.',
  'encryption: a searchable field stays findable and unique through a change of key':
    "It gives the client keys and rotates them, and keys are the server's alone.",

  'schema: a table exists once it is synced, and syncing again keeps its rows':
    'It calls hasTable(), and a server does not show its tables.',
  'schema: a sync that the stored rows do not fit changes nothing':
    'It calls hasTable(), and a server does not show its tables.',
  'schema: a missing table is a MigrationError that names the model and the fix':
    "It reads the message of a server's fault, which goes to the server's log and not to the client.",
  'schema: new fields get columns, and existing rows get their defaults':
    "It reads the message of a server's fault, which goes to the server's log and not to the client.",
  'schema: new constraints are added to an existing table':
    'It reads one table through two models, and a table has one route.',
};
