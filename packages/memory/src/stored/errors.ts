// `place` is what a message calls the database, such as `the IndexedDB database "decorm:notes"`.
import { DecormError, TransactionError } from 'decorm';

export class StorageFullError extends DecormError {
  override name = 'StorageFullError';
  override readonly code: string = 'STORAGE_FULL';
  override readonly status: number = 507;
}

export class StorageDamagedError extends DecormError {
  override name = 'StorageDamagedError';
  override readonly code: string = 'STORAGE_DAMAGED';
}

export class StorageTooNewError extends DecormError {
  override name = 'StorageTooNewError';
  override readonly code: string = 'STORAGE_TOO_NEW';
}

export function damaged(place: string, problem: string): DecormError {
  return new StorageDamagedError(
    `The data in ${place} is damaged or is not Decorm's: ${problem}. It has been left as it is. ` +
      'Use another name, or save what you need and delete it.',
  );
}

export function overtaken(place: string): TransactionError {
  return new TransactionError(
    `Something else changed or cleared ${place} during this transaction, so none of it was stored. Run it again.`,
    { retryable: true },
  );
}
