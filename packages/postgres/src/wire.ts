// All that Decorm assumes of pg beyond its documented API. wire.test.ts holds it to the oldest and newest pg allowed.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { ColumnSchema, Row } from 'decorm';
import type { Outcome, Statement } from 'decorm/internal/sql';
import type { PoolClient, Submittable } from 'pg';
import type { Done } from './done';
import { RowSieve, type RowSink } from './protocol';

/** What a client keeps of its connection and of the server's greeting. */
interface Insides {
  readonly processID: number;
  readonly secretKey: number;
  readonly host: string;
  readonly port: number;
  readonly pipeline?: boolean;
  /** pg-native has none. */
  readonly connection?: Connection;
}

/** It emits an event for each message that it reads. */
type Connection = EventEmitter & { readonly stream: Socket };

export interface Greeting extends Pick<Insides, 'processID' | 'secretKey' | 'host' | 'port'> {
  readonly address: string | undefined;
}

export function greetingOf(client: PoolClient): Greeting {
  const { processID, secretKey, host, port, connection } = client as unknown as Insides;
  return { processID, secretKey, host, port, address: connection?.stream.remoteAddress };
}

/** In its pipeline mode, pg takes no queries but its own. */
export function canExchange(client: PoolClient): boolean {
  const { connection, pipeline } = client as unknown as Insides;
  return connection !== undefined && pipeline !== true;
}

const sieves = new WeakMap<PoolClient, RowSieve>();

/**
 * Has rows read before pg sees them, since it would make a string of every number, which is half the cost of a row. It is
 * for a client of Decorm's own that has just connected, so that no message is half read.
 */
export function readRowsDirectly(client: PoolClient): void {
  const stream = (client as unknown as Insides).connection?.stream;
  const [listener, ...others] = (stream?.listeners('data') ?? []) as ((chunk: Buffer) => void)[];
  if (!stream || !listener || others.length > 0) return;
  const sieve = new RowSieve(listener);
  sieves.set(client, sieve);
  stream.on('data', (chunk: Buffer) => sieve.push(chunk)).off('data', listener);
}

/** Its fields are text, or for an integer perhaps a number. */
export interface Answer extends Outcome {
  /** What the server says that it did, such as `UPDATE 3`, at least where it gave no rows. */
  readonly tag: string;
}

export interface Request {
  readonly text: string;
  /** The protocol's messages for it. */
  readonly bytes: string;
  readonly columns: readonly ColumnSchema[];
  /** Is run on each row as it comes, while the server is busy with the next. The fields are then not kept. */
  readonly decode: Statement['decode'];
}

/** It is done when the server has finished the statement and any commit of it. */
export function exchange(client: PoolClient, request: Request, done: Done<Answer>): Progress {
  const submitted = new Exchange(request, sieves.get(client), done);
  client.query(submitted as unknown as Submittable);
  return submitted;
}

export interface Progress {
  /** How many of its statements the server has begun to run. */
  readonly boundCount: number;
}

/** pg calls `submit` when the connection is free, and then a handler for each message that it reads. */
class Exchange implements RowSink, Progress {
  boundCount = 0;
  /** For tools that trace pg's queries. */
  readonly text: string;
  /** Decoded, where there is a decoder. */
  readonly rows: (Row | unknown[])[] = [];
  readonly columns: readonly ColumnSchema[];
  readonly #bytes: string;
  readonly #sieve: RowSieve | undefined;
  readonly #decode: Request['decode'];
  #unreadable: unknown[] | undefined;
  #unlisten: (() => unknown) | undefined;
  #tag = '';

  constructor(
    { text, bytes, columns, decode }: Request,
    sieve: RowSieve | undefined,
    /** pg puts its own around this, to end the timer of `query_timeout`. */
    public callback: Done<Answer>,
  ) {
    this.text = text;
    this.columns = columns;
    this.#bytes = bytes;
    this.#decode = decode;
    this.#sieve = sieve;
  }

  submit(connection: Connection): void {
    const { stream } = connection;
    if (this.#sieve) {
      this.#sieve.sink = this;
    } else {
      const listener = (): void => this.noteBound();
      connection.on('bindComplete', listener);
      this.#unlisten = () => connection.off('bindComplete', listener);
    }
    if (stream.writable) stream.write(this.#bytes, 'latin1');
  }

  noteBound(): void {
    this.boundCount++;
  }

  handleDataRow({ fields }: { fields: unknown[] }): void {
    this.add(fields);
  }

  add(fields: unknown[]): void {
    try {
      this.rows.push(this.#decode && !this.#unreadable ? this.#decode(fields) : fields);
    } catch {
      this.rows.push((this.#unreadable = fields));
    }
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.#tag = text;
  }

  handleError(error: unknown): void {
    this.#end(error);
  }

  handleReadyForQuery(): void {
    const [rows, tag] = [this.rows, this.#tag];
    const count = rows.length || Number(tag.slice(tag.lastIndexOf(' ') + 1));
    // Whoever decodes the answer meets the unreadable row again, and can report it.
    const decoded = this.#decode && !this.#unreadable ? (rows as Row[]) : undefined;
    const raw = this.#unreadable ? [this.#unreadable] : decoded ? [] : (rows as unknown[][]);
    this.#end(undefined, { rows: raw, count, tag, decoded });
  }

  #end(error: unknown, answer?: Answer): void {
    if (this.#sieve?.sink === this) this.#sieve.sink = undefined;
    this.#unlisten?.();
    this.callback(error, answer);
  }
}
