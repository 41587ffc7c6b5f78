import { platform } from '#platform';
import { DecormError, UnsupportedError } from '../errors/errors';
import type { JsonValue } from '../values/json';
import { isObject } from '../values/kinds';

/** Where the bytes of attachments are kept. An id is a UUID, and is written once. */
export interface AttachmentStore {
  /** Resolves once the bytes are durable. If it rejects, `remove` is called. */
  write(id: string, chunks: AsyncIterable<Uint8Array>): Promise<void>;
  /** A missing one is a NotFoundError. */
  read(id: string): AsyncIterable<Uint8Array>;
  /** A missing one is no failure. */
  remove(id: string): Promise<void>;
}

/** What a write takes for an `@attachment()` field: a `File`, or content with a name. */
export type AttachmentInput =
  | { readonly name: string; readonly type: string; stream(): unknown }
  | {
      readonly name: string;
      /** A media type. Defaults to the one that the name's extension suggests. */
      readonly type?: string | undefined;
      /** Text is stored as UTF-8. */
      readonly content: Uint8Array | ArrayBuffer | string | AsyncIterable<Uint8Array | string> | { stream(): unknown };
    };

/** Bytes in no shared buffer, which `Blob` and `Response` ask for. It is spelt so that every TypeScript knows it. */
export type OwnBytes = ReturnType<Uint8Array['slice']>;

/** What a row keeps. */
export type Particulars = Pick<Attachment, 'id' | 'name' | 'type' | 'size' | 'digest'>;

/** By an attachment, or by the stored value that one will be made from. JSON from elsewhere has none, so it opens no file. */
export const storesOf = new WeakMap<object, AttachmentStore>();

let construct: (particulars: Particulars) => Attachment;

/**
 * A file that a row holds. Its bytes are read from the store when they are asked for.
 *
 * @example
 * const invoice = await invoices.create({ scan: { name: 'march.pdf', content: createReadStream('march.pdf') } });
 * await pipeline(invoice.scan.stream(), response);
 */
export class Attachment {
  /** Its name in the store. No other row's file has it. */
  readonly id: string;
  /** Without any folders. */
  readonly name: string;
  /** The media type that it was given. Nobody has looked at the bytes. */
  readonly type: string;
  /** In bytes. */
  readonly size: number;
  /** The SHA-256 of its bytes, in hex. */
  readonly digest: string;

  static {
    construct = (particulars) => new Attachment(particulars);
  }

  private constructor({ id, name, type, size, digest }: Particulars) {
    this.id = id;
    this.name = name;
    this.type = type;
    this.size = size;
    this.digest = digest;
    Object.freeze(this);
  }

  async bytes(): Promise<OwnBytes> {
    const chunks: Uint8Array[] = [];
    for await (const chunk of chunksOf(this)) chunks.push(chunk);
    return joinBytes(chunks);
  }

  /** Reads it as UTF-8. */
  async text(): Promise<string> {
    return new TextDecoder().decode(await this.bytes());
  }

  async base64(): Promise<string> {
    return platform.toBase64(await this.bytes());
  }

  /** Holds only a chunk at a time. */
  stream(): ReadableStream<Uint8Array> {
    const chunks = chunksOf(this);
    return new ReadableStream(
      {
        async pull(controller) {
          const chunk = await chunks.next();
          if (chunk.done) controller.close();
          else controller.enqueue(chunk.value);
        },
        cancel: async () => void (await chunks.return()),
      },
      { highWaterMark: 0 },
    );
  }
}

export function attachmentOf(particulars: Particulars, store: AttachmentStore | undefined): Attachment {
  const attachment = construct(particulars);
  if (store) storesOf.set(attachment, store);
  return attachment;
}

export function loadAttachment(stored: JsonValue): Attachment {
  if (!isObject(stored) || typeof stored.id !== 'string')
    throw new DecormError(
      'The column of an @attachment() holds what Decorm did not write. Set it to null, and write the file again.',
    );
  return attachmentOf(stored as unknown as Particulars, storesOf.get(stored));
}

export async function* chunksOf(attachment: Attachment): AsyncGenerator<Uint8Array, void> {
  const store = storesOf.get(attachment);
  if (!store) {
    throw new UnsupportedError(
      'This attachment has no store to read from. Load its row from a Database that has the option `attachments`.',
    );
  }
  let size = 0;
  for await (const chunk of store.read(attachment.id)) {
    size += chunk.length;
    yield chunk;
  }
  if (size !== attachment.size)
    throw new DecormError(
      `The file ${attachment.id} has ${size} bytes in the store, and its row says ${attachment.size}. Restore it from a backup.`,
    );
}

export function joinBytes(chunks: readonly Uint8Array[]): OwnBytes {
  const whole = new Uint8Array(chunks.reduce((size, { length }) => size + length, 0));
  chunks.reduce((offset, chunk) => (whole.set(chunk, offset), offset + chunk.length), 0);
  return whole;
}
