import type { Adapter } from 'decorm';
import type { ConflictHandler } from './conflicts';
import type { Models } from './models';
import type { Remote } from './remote';

/** What a round works with. */
export interface Parts {
  readonly local: Adapter;
  readonly remote: Remote;
  readonly models: Models;
  readonly onConflict: ConflictHandler | undefined;
  readonly report: (error: unknown) => void;
  readonly closed: AbortSignal;
  /** Is told whenever the outbox may have shrunk. */
  readonly onProgress: () => Promise<void>;
}
