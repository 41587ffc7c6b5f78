import { ConnectionError, TimeoutError, TransactionError, UnsupportedError } from '../errors/errors';

export function mayHaveCommitted(error: unknown): boolean {
  return error instanceof TransactionError && error.outcomeUnknown;
}

export function transactionEnded(): TransactionError {
  return new TransactionError(
    'This call belongs to a transaction that has ended, so it was not run. Await every call before the transaction returns.',
  );
}

export function doomedBy(failure: { cause: unknown }): TransactionError {
  return new TransactionError(
    'An earlier statement or write in this transaction failed, so it can only roll back. ' +
      'To recover from an expected failure, put that call in a nested db.transaction().',
    failure,
  );
}

export function keptWaiting(milliseconds: number): TimeoutError {
  return new TimeoutError(
    `A nested transaction or a write's handler kept its transaction waiting for ${milliseconds / 1000} s. ` +
      'Do not let it await work of the transaction around it, which cannot run until it ends.',
  );
}

export function secondDatabase(isSandbox: boolean): TransactionError {
  return new TransactionError(
    isSandbox
      ? 'A sandbox can only undo writes to its own Database, so it allows none to another.'
      : 'This transaction belongs to another database, and two cannot commit as one. ' +
          "Use the second in an after-commit handler, or in a transaction with propagation 'new'.",
  );
}

export function waitsForCaller(): UnsupportedError {
  return new UnsupportedError(
    "Under propagation 'new' or 'none' this call would wait for a lock that its own caller holds. " +
      'Make it in an after-commit handler, or before the transaction around it first uses the database.',
  );
}

export function databaseClosed(): ConnectionError {
  return new ConnectionError('This Database has been closed. Make a new one.');
}
