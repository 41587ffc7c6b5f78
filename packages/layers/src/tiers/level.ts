import type { Adapter, RequestScope } from 'decorm';
import { Backlog } from './backlog';
import type { Tier } from './options';

/** A tier in use. */
export class Level {
  readonly adapter: Adapter;
  readonly write: Tier['write'];
  readonly readPriority: number;
  readonly writePriority: number;
  readonly backlog: Backlog;
  /** Nobody knows whether it should have got a transaction, so it is not read any more. */
  isOutOfStep = false;

  constructor(
    { adapter, write, readPriority, writePriority }: Tier,
    readonly position: number,
  ) {
    this.adapter = adapter;
    this.write = write;
    this.readPriority = readPriority ?? position;
    this.writePriority = writePriority ?? position;
    this.backlog = new Backlog(adapter);
  }

  /** Tells whoever traces a request that this tier is the one to answer it. */
  noteIn({ trace }: RequestScope): void {
    if (trace) trace.server = this.adapter.server;
  }

  get title(): string {
    return `Tier ${this.position + 1}`;
  }
}
