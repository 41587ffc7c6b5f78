// All that Decorm assumes of pg beyond its documented API. wire.test.ts holds it to the oldest and newest pg allowed.
import type { Socket } from 'node:net';
import type { PoolClient, Submittable } from 'pg';

/** What a client keeps of its connection and of the server's greeting. */
interface Insides {
  readonly processID: number;
  readonly secretKey: number;
  readonly host: string;
  readonly port: number;
  readonly pipeline?: boolean;
  /** pg-native has none. */
  readonly connection?: Wire;
}

/** Each method writes the protocol's message of that name. */
interface Wire {
  readonly stream: Partial<Socket>;
  close(message: { type: 'S'; name: string }): void;
  parse(message: { name: string; text: string }): void;
  bind(message: { statement: string; values?: readonly unknown[]; valueMapper?: typeof asText }): void;
  execute(): void;
  sync(): void;
}

const asText = (value: unknown): unknown => (typeof value === 'number' ? String(value) : value);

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

/** A statement whose values are all text, numbers or null, and what goes with it in one write. */
export interface Message {
  readonly text: string;
  readonly values: readonly unknown[];
  /** Empty for a statement that the server should not keep. */
  readonly name: string;
  /** False where the server has it under that name. */
  readonly parses: boolean;
  /** Statements that the server can forget. */
  readonly closes: readonly string[];
  /** A command to run first, which has no values and no rows. */
  readonly before: string | undefined;
}

export interface Answer {
  /** Fields as text, by position. */
  readonly rows: readonly (readonly unknown[])[];
  /** How many rows it gave or wrote. */
  readonly count: number;
}

type Callback = (error: unknown, answer?: Answer) => void;

/** Calls back once: with an error, or when the server has finished the statement and any commit of it. */
export function exchange(client: PoolClient, message: Message, callback: Callback): void {
  client.query(new Exchange(message, callback) as Submittable);
}

/** Unlike pg's own query, it does not ask the server to describe the columns, which the statement's compiler knows. */
class Exchange {
  /** For tools that trace pg's queries. */
  readonly text: string;
  /** pg puts its own around this, to end the timer of `query_timeout`. */
  callback: Callback;
  readonly #message: Message;
  readonly #rows: unknown[][] = [];
  #tag = '';

  constructor(message: Message, callback: Callback) {
    this.text = message.text;
    this.callback = callback;
    this.#message = message;
  }

  submit(connection: unknown): void {
    const wire = connection as Wire;
    const { text, values, name, parses, closes, before } = this.#message;
    wire.stream.cork?.();
    for (const old of closes) wire.close({ type: 'S', name: old });
    if (before !== undefined) {
      wire.parse({ name: '', text: before });
      wire.bind({ statement: '' });
      wire.execute();
    }
    if (parses) wire.parse({ name, text });
    wire.bind({ statement: name, values, valueMapper: asText });
    wire.execute();
    wire.sync();
    wire.stream.uncork?.();
  }

  handleDataRow({ fields }: { fields: unknown[] }): void {
    this.#rows.push(fields);
  }

  /** The tag ends in the number of rows, as in `UPDATE 3`. */
  handleCommandComplete({ text }: { text: string }): void {
    this.#tag = text;
  }

  handleError(error: unknown): void {
    this.callback(error);
  }

  handleReadyForQuery(): void {
    const rows = this.#rows;
    this.callback(undefined, { rows, count: rows.length || Number(this.#tag.slice(this.#tag.lastIndexOf(' ') + 1)) });
  }
}
