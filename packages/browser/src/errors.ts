// `place` is what a message calls the database, such as `the IndexedDB database "decorm:notes"`.
import { ConnectionError, DecormError, TransactionError } from 'decorm';
import { isObject } from 'decorm/internal';
import { StorageFullError, StorageTooNewError } from 'decorm/internal/memory';

/** The names and words of browsers, and those that AsyncStorage passes on from SQLite and the file system. */
const FULL = /quota|SQLITE_FULL|disk is full|no space left|out of space|ENOSPC/i;

export function tooNew(place: string): DecormError {
  return new StorageTooNewError(
    `A newer Decorm has written ${place}, in a format that this one does not know. It has been left as it is. ` +
      'Reload the page to get the newer code, or upgrade Decorm.',
  );
}

export function inDoubt(place: string, cause: unknown): TransactionError {
  return new TransactionError(
    `The storage of ${place} failed at the commit, so the writes may or may not have been stored. Read to find out.`,
    { cause, outcomeUnknown: true },
  );
}

/** For whatever the storage itself has thrown. Its message may quote a value, and so stays in `cause`. */
export function translate(place: string, cause: unknown): DecormError {
  if (cause instanceof DecormError) return cause;
  const { name, message } = (isObject(cause) ? cause : { message: cause }) as Partial<Error>;
  if (FULL.test(`${name} ${message}`)) {
    return new StorageFullError(
      `There is no room left for ${place}, so this write was not stored. Earlier ones are intact. ` +
        'Free space on the device, or delete other data of this site or app. In a key-value store, deleting rows helps too.',
      { cause },
    );
  }
  return new ConnectionError(
    `The storage of ${place} failed${name ? ` with ${name}` : ''}, and nothing was changed; see this error's cause. ` +
      'Check that this site or app may store data, and try again.',
    { cause },
  );
}
