import type { DatabaseLink } from '../database/link';
import type { Host } from '../pipeline/host';

/** Marks an adapter behind which a server runs the handlers and access rules, so that this process must not. */
export interface FarSide {
  /** Takes a repository's calls whole. Without it the pipeline still runs here, on a copy of the server's rows. */
  readonly answer?: (host: Host, method: string, args: readonly unknown[]) => unknown;
  /** Is told of each Database that is made on the adapter, once that has its models. */
  readonly attach?: (link: DatabaseLink) => void;
}
