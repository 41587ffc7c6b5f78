import {
  ConnectionError,
  DecormError,
  ForbiddenError,
  ModelDefinitionError,
  TimeoutError,
  UnsupportedError,
} from 'decorm';
import { isDuration, joinBytes } from 'decorm/internal';
import { decodeText } from '../text-file';
import type { Mapper } from './mappers';
import { type Place, requireSize } from './place';

const TIMEOUT_MILLISECONDS = 30_000;
const LOOK_MILLISECONDS = 30_000;

/** What `source.url()` takes. */
export interface UrlSourceOptions {
  readonly headers?: Readonly<Record<string, string>>;
  /** The milliseconds that a whole answer may take. Defaults to 30,000. */
  readonly timeout?: number;
  /** In bytes, once inflated. Defaults to 64 MiB. */
  readonly maxSize?: number;
}

/** The encoding that the server named for each answer. */
const charsets = new WeakMap<Uint8Array, string>();

export const answerAsText: Mapper = {
  isDecoding: true,
  decode: (bytes, name) => decodeText(bytes as Uint8Array, name, charsets.get(bytes as Uint8Array)),
  encode: (text) => text,
};

export class UrlPlace implements Place {
  /** Without the query, which may hold a secret. */
  readonly name: string;
  readonly interval = LOOK_MILLISECONDS;
  readonly #url: URL;
  readonly #headers: Headers;
  readonly #timeout: number;

  constructor(
    url: string | URL,
    { headers, timeout = TIMEOUT_MILLISECONDS }: UrlSourceOptions,
    readonly maxSize: number,
  ) {
    try {
      this.#url = new URL(url, (globalThis as { location?: { href: string } }).location?.href);
      this.#headers = new Headers(headers);
    } catch {
      // The platform's own error quotes them.
      throw new ModelDefinitionError(
        "source.url() takes a URL such as 'https://example.com/flags.json', and headers that HTTP allows.",
      );
    }
    const { protocol, username, password, origin, pathname } = this.#url;
    if (!/^https?:$/.test(protocol) || username || password || !isDuration(timeout))
      throw new ModelDefinitionError(
        'source.url() takes an http or https URL, credentials in `headers`, and a timeout in whole milliseconds.',
      );
    this.name = origin + pathname;
    this.#timeout = timeout;
  }

  read(): Promise<Uint8Array | undefined> {
    return this.#ask(async ({ body, headers }) => {
      const reader = (body as ReadableStream<Uint8Array> | null)?.getReader();
      const chunks: Uint8Array[] = [];
      requireSize(this.name, Number(headers.get('content-length')), this.maxSize);
      for (let chunk, size = 0; reader && !(chunk = await reader.read()).done; chunks.push(chunk.value))
        requireSize(this.name, (size += chunk.value.length), this.maxSize);
      const [bytes, charset] = [joinBytes(chunks), /charset="?([\w-]+)/i.exec(headers.get('content-type') ?? '')?.[1]];
      if (charset) charsets.set(bytes, charset);
      return bytes;
    });
  }

  async exists(): Promise<boolean> {
    return (await this.#ask(() => Promise.resolve(true))) ?? false;
  }

  write(): Promise<void> {
    return Promise.reject(new UnsupportedError(`${this.name} is read-only, as every source.url() is.`));
  }

  remove(): Promise<void> {
    return this.write();
  }

  async #ask<T>(read: (response: Response) => Promise<T>): Promise<T | undefined> {
    const { name } = this;
    const request = new AbortController();
    const timer = setTimeout(() => request.abort(), this.#timeout);
    try {
      const response = await fetch(this.#url, { headers: this.#headers, signal: request.signal });
      const { ok, status } = response;
      if (ok) return await read(response);
      if (status === 404 || status === 410) return undefined;
      if (status === 401 || status === 403)
        throw new ForbiddenError(`${name} answered ${status}. Check the credentials in \`headers\`.`);
      throw new ConnectionError(`${name} answered ${status}. Check the URL, or try again later.`);
    } catch (error) {
      if (error instanceof DecormError) throw error;
      if (request.signal.aborted) throw new TimeoutError(`${name} did not answer within ${this.#timeout} ms.`);
      throw new ConnectionError(`${name} could not be reached. Check the network and the URL.`, { cause: error });
    } finally {
      clearTimeout(timer);
      // What is left of the answer is not wanted.
      request.abort();
    }
  }
}
