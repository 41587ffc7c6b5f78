/** Where an adapter's rows are. */
export interface Server {
  /** As OpenTelemetry names it. */
  readonly system: string;
  /** Differs between two that may give different rows for one request. */
  readonly identity: string;
  readonly database?: string | undefined;
  readonly address?: string | undefined;
  readonly port?: number | undefined;
}

/** What an adapter tells of one request, while somebody is looking. */
export interface Trace {
  readonly statements: Set<string>;
  /** Where that is not the adapter's own. */
  server?: Server;
  /** Of raw SQL, whose result does not say how many it wrote. */
  rows?: number;
  isCached?: boolean;
}
