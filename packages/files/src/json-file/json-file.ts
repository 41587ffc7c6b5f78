import { type Adapter, ModelDefinitionError } from 'decorm';
import { checkOptions } from 'decorm/internal';
import { storedAdapter } from 'decorm/internal/memory';
import { absolutePath } from '../disk';
import { FileFeed } from './file-feed';
import { FileStore } from './file-store';
import { FileTurn } from './file-turn';

/** What `jsonFile()` takes. */
export interface JsonFileOptions {
  /** How many milliseconds a write waits for another transaction, in this process or another. Defaults to 5000. */
  busyTimeout?: number;
}

/**
 * A database in one JSON file, which people can read, diff and edit. Each commit replaces the file, so it is for
 * thousands of rows, not millions.
 *
 * @example
 * const db = new Database({ adapter: jsonFile('data/teas.json'), models: [Tea] });
 * await db.syncSchema();
 */
export function jsonFile(path: string | URL, options: JsonFileOptions = {}): Adapter {
  checkOptions('jsonFile()', options, ['busyTimeout'], ModelDefinitionError);
  const absolute = absolutePath('jsonFile()', path);
  const turn = new FileTurn(absolute, options.busyTimeout);
  return storedAdapter({
    store: new FileStore(absolute, () => turn.isHeld()),
    turn,
    feedOf: (onCommit) => new FileFeed(absolute, onCommit),
    translate: (error) => error,
    server: { system: 'json-file', database: absolute, identity: crypto.randomUUID() },
  });
}
