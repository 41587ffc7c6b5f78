import type BetterSqlite3 from 'better-sqlite3';
import { ConnectionError, ModelDefinitionError, UnsupportedError } from 'decorm';
import { isBytes } from 'decorm/internal';

/** SQLite's own wait blocks the event loop, so it is kept short and the adapter tries again. */
const BLOCKING_WAIT_MILLISECONDS = 2;
const RAW_KEY_BYTES = 32;

export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

export function isBusy(error: unknown): boolean {
  return codeOf(error).startsWith('SQLITE_BUSY');
}

/** A key as the cipher takes it. Bytes are used as they are, and text is stretched. */
export function cipherKeyOf(key: unknown): Buffer {
  if (isBytes(key) && key.length === RAW_KEY_BYTES) return Buffer.concat([Buffer.from('raw:'), key]);
  if (typeof key === 'string' && key !== '') return Buffer.from(key);
  throw new ModelDefinitionError(
    `The key of a SQLite file must be a passphrase or ${RAW_KEY_BYTES} bytes. If it comes from a variable, set that.`,
  );
}

function missingDriver(key: Buffer | undefined, cause: unknown): UnsupportedError {
  const name = key ? 'better-sqlite3-multiple-ciphers' : 'better-sqlite3';
  const fix =
    codeOf(cause) === 'MODULE_NOT_FOUND' ? `Install it: npm install ${name}@12` : `Build it: npm rebuild ${name}`;
  return new UnsupportedError(
    `sqlite()${key ? ' with a key' : ''} needs the package ${name}, which could not be loaded. ${fix}`,
    {
      cause,
    },
  );
}

/** With a key, it is opened by the driver that takes one. */
export function openDatabase(path: string | Buffer, key?: Buffer): BetterSqlite3.Database {
  let Driver: typeof BetterSqlite3;
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- optional peers, loaded only when they are used
    Driver = (key ? require('better-sqlite3-multiple-ciphers') : require('better-sqlite3')) as typeof BetterSqlite3;
  } catch (error) {
    throw missingDriver(key, error);
  }
  try {
    return new Driver(path, { timeout: BLOCKING_WAIT_MILLISECONDS });
  } catch (error) {
    const { message } = error as Error;
    if (codeOf(error) === 'ERR_DLOPEN_FAILED' || message.includes('bindings file')) throw missingDriver(key, error);
    throw cannotOpen(path, error);
  }
}

export function unlock(database: BetterSqlite3.Database, key: Buffer): void {
  // Named, so that a new default of the driver cannot lock users out of their files.
  database.pragma("cipher = 'chacha20'");
  (database as unknown as { key(key: Buffer): void }).key(key);
  // Temporary files are not encrypted.
  database.pragma('temp_store = MEMORY');
}

export function cannotOpen(path: string | Buffer, cause: unknown): ConnectionError {
  const fix =
    codeOf(cause) === 'SQLITE_NOTADB'
      ? 'Check that it is one, and that it is opened with a key only if it was made with that key.'
      : 'Check that it is one, in a folder that exists and is writable.';
  return new ConnectionError(
    `Cannot open the SQLite database "${typeof path === 'string' ? path : ':memory:'}": ${(cause as Error).message}. ${fix}`,
    { cause },
  );
}
