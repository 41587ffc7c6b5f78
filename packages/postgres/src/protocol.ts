// The few messages of PostgreSQL's protocol that Decorm writes or reads itself.
import type { ColumnSchema } from 'decorm';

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

// Messages are strings of one byte a character, which a socket writes without a Buffer in between.
const bytesOf = (text: string): string =>
  Buffer.byteLength(text) === text.length ? text : Buffer.from(text).toString('latin1');
const int16 = (value: number): string => String.fromCharCode(value >>> 8, value & 255);
const int32 = (value: number): string =>
  String.fromCharCode(value >>> 24, (value >>> 16) & 255, (value >>> 8) & 255, value & 255);
const framed = (type: string, body: string): string => type + int32(body.length + 4) + body;

const NULL = int32(-1);
const EXECUTE = framed('E', '\0\0\0\0\0');
const EXECUTE_AND_SYNC = EXECUTE + framed('S', '');

function parse(name: string, text: string): string {
  return framed('P', `${name}\0${bytesOf(text)}\0\0\0`);
}

/** No formats are named, which means text both ways. */
function bind(name: string, values: readonly unknown[]): string {
  let body = `\0${name}\0\0\0${int16(values.length)}`;
  for (const value of values) {
    const bytes = typeof value === 'string' ? bytesOf(value) : typeof value === 'number' ? `${value}` : undefined;
    body += bytes === undefined ? NULL : int32(bytes.length) + bytes;
  }
  return framed('B', `${body}\0\0`);
}

/** Without Describe, since the statement's compiler knows the columns. Write it as latin1. */
export function encodeMessage({ text, values, name, parses, closes, before }: Message): string {
  let bytes = '';
  for (const old of closes) bytes += framed('C', `S${old}\0`);
  if (before !== undefined) bytes += parse('', before) + bind('', []) + EXECUTE;
  if (parses) bytes += parse(name, text);
  return bytes + bind(name, values) + EXECUTE_AND_SYNC;
}

/** Commands without values, which may be several. */
export function encodeCommands(text: string): string {
  return framed('Q', `${bytesOf(text)}\0`);
}

const [DATA_ROW, PARSE_COMPLETE, BIND_COMPLETE, COMMAND_COMPLETE] = [...'D12C'].map((type) => type.charCodeAt(0));
const [MINUS, ZERO] = [45, 48];
const HEADER_LENGTH = 5;

/** Any number of this many digits is exact. */
const MOST_DIGITS = 15;

/** Where the answer to the running statement goes. */
export interface RowSink {
  readonly rows: readonly unknown[];
  add(fields: unknown[]): void;
  /** The server has accepted a statement and its values, and is about to run it. */
  noteBound(): void;
  /** A field of an integer column is given as a number if it is one. All others are text. */
  readonly columns: readonly ColumnSchema[];
}

/** Takes the rows out of what a server sends, while there is a sink for them, and passes on all else. */
export class RowSieve {
  sink: RowSink | undefined;
  readonly #passOn: (messages: Buffer) => void;
  /** The start of a message, and how many more bytes it needs at least. */
  #held: Buffer[] = [];
  #missing = 0;

  constructor(passOn: (messages: Buffer) => void) {
    this.#passOn = passOn;
  }

  push(chunk: Buffer): void {
    let bytes = chunk;
    if (this.#held.length > 0) {
      this.#held.push(chunk);
      if ((this.#missing -= chunk.length) > 0) return;
      bytes = Buffer.concat(this.#held);
      this.#held = [];
    }
    // What is passed on may end the statement and send the next, whose answer cannot be in these bytes.
    const { sink } = this;
    let unpassed = 0;
    let at = 0;
    while (at < bytes.length) {
      const end = at + (at + HEADER_LENGTH > bytes.length ? HEADER_LENGTH : 1 + int32At(bytes, at + 1));
      if (end > bytes.length) {
        this.#held.push(bytes.subarray(at));
        this.#missing = end - bytes.length;
        break;
      }
      const type = bytes[at];
      if (sink && (type === DATA_ROW || saysNothing(type, sink))) {
        if (unpassed < at) this.#passOn(bytes.subarray(unpassed, at));
        if (type === DATA_ROW) sink.add(fieldsAt(bytes, at + HEADER_LENGTH, sink.columns));
        else if (type === BIND_COMPLETE) sink.noteBound();
        unpassed = end;
      }
      at = end;
    }
    if (unpassed < at) this.#passOn(bytes.subarray(unpassed, at));
  }
}

/** Where there are rows, their number is known. */
function saysNothing(type: number | undefined, { rows }: RowSink): boolean {
  return type === BIND_COMPLETE || type === PARSE_COMPLETE || (type === COMMAND_COMPLETE && rows.length > 0);
}

function int32At(bytes: Buffer, at: number): number {
  return (
    ((bytes[at] as number) << 24) |
    ((bytes[at + 1] as number) << 16) |
    ((bytes[at + 2] as number) << 8) |
    (bytes[at + 3] as number)
  );
}

/** What `toString` comes to, after checks that cost more than it does for a short field. */
type Sliceable = Buffer & { utf8Slice(start: number, end: number): string };

function fieldsAt(bytes: Buffer, start: number, columns: readonly ColumnSchema[]): unknown[] {
  const fields = new Array<unknown>(((bytes[start] as number) << 8) | (bytes[start + 1] as number));
  for (let i = 0, at = start + 2; i < fields.length; i++) {
    const length = int32At(bytes, at);
    at += 4;
    if (length < 0) {
      fields[i] = null;
    } else {
      const number = columns[i]?.type === 'integer' ? integerAt(bytes, at, at + length) : undefined;
      fields[i] = number ?? (bytes as Sliceable).utf8Slice(at, at + length);
      at += length;
    }
  }
  return fields;
}

function integerAt(bytes: Buffer, start: number, end: number): number | undefined {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (first >= end || end - first > MOST_DIGITS) return undefined;
  let value = 0;
  for (let at = first; at < end; at++) {
    const digit = (bytes[at] as number) - ZERO;
    if (digit < 0 || digit > 9) return undefined;
    value = 10 * value + digit;
  }
  return first === start ? value : -value;
}
