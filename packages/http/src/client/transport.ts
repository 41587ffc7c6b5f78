import { pinnedFetch } from '#pinning';
import { ConnectionError, Context, DecormError, ModelDefinitionError, TimeoutError } from 'decorm';
import { isDuration, isList, isPlainObject, untilAborted, withAny } from 'decorm/internal';
import { errorOfProblem, type Problem } from '../wire/problems';

type HeaderValues = Readonly<Record<string, string>>;

/** How `http()` and `rest()` reach their server. */
export interface HttpOptions {
  /** Sent with each request. A function is asked each time, with the call's Context. */
  readonly headers?: HeaderValues | ((context: Context) => HeaderValues | PromiseLike<HeaderValues>);
  /** Takes the place of the global `fetch`. */
  readonly fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** The milliseconds that a request may take. Defaults to 30,000. */
  readonly timeout?: number;
  /** In Node: the SHA-256 fingerprints, in hex, of the only certificates that the server may show. */
  readonly pin?: string | readonly string[];
}

export const TRANSPORT_OPTIONS = ['headers', 'fetch', 'timeout', 'pin'];

const TIMEOUT_MILLISECONDS = 30_000;

export interface Sending {
  readonly method: string;
  readonly path: string;
  readonly body?: unknown;
  readonly headers: HeaderValues;
  readonly signal: AbortSignal | undefined;
  /** Whether the server may have changed something, where no answer came. */
  readonly isWrite?: boolean;
}

export interface Answer {
  readonly response: Response;
  /** Undefined where it is empty, or no JSON. */
  readonly body: unknown;
}

/** Requests to one base URL, with their time limit, and their failures as Decorm's errors. */
export class Transport {
  readonly timeout: number;
  readonly #base: string;
  readonly #headers: NonNullable<HttpOptions['headers']>;
  readonly #fetch: NonNullable<HttpOptions['fetch']>;
  readonly #closed = new AbortController();

  constructor(owner: string, baseUrl: string | URL, options: HttpOptions) {
    const { headers = {}, fetch: own, timeout = TIMEOUT_MILLISECONDS, pin } = options;
    const base = baseUrl instanceof URL ? baseUrl.href : baseUrl;
    if (typeof base !== 'string' || !/^(https?:\/\/[^/?#@\s]+(\/[^?#]*)?|\/[^?#]*)$/i.test(base)) {
      throw new ModelDefinitionError(
        `${owner} takes a URL such as 'https://example.com/api', or in a page '/api'. Credentials go in \`headers\`.`,
      );
    }
    if (!isDuration(timeout))
      throw new ModelDefinitionError(`${owner}'s timeout must be a whole number of milliseconds.`);
    if ((typeof headers !== 'function' && !isPlainObject(headers)) || (own !== undefined && typeof own !== 'function'))
      throw new ModelDefinitionError(
        `${owner} takes headers as a plain object or a function, and fetch as a function.`,
      );
    if (pin !== undefined && (own || !/^https:/i.test(base)))
      throw new ModelDefinitionError(`${owner}'s pin needs an https URL, and cannot check a fetch of your own.`);
    this.timeout = timeout;
    this.#base = base.replace(/\/+$/, '');
    this.#headers = headers;
    this.#fetch =
      pin === undefined ? (own ?? ((url, init) => fetch(url, init))) : pinnedFetch(fingerprintsOf(owner, pin));
  }

  async headersFor(context = new Context()): Promise<HeaderValues> {
    return typeof this.#headers === 'function' ? this.#headers(context) : this.#headers;
  }

  /** Gives the whole answer, whatever its status. */
  exchange(sending: Sending): Promise<Answer> {
    return this.send(sending, async (response) => ({ response, body: jsonOf(await response.text()) }));
  }

  /** `read` gets the response, and may call `extend` to start the time limit again. */
  async send<T>(
    sending: Sending,
    read: (response: Response, extend: (milliseconds: number) => void) => Promise<T>,
  ): Promise<T> {
    const { method, path, body, isWrite } = sending;
    const headers = headersOf(
      { accept: 'application/json', ...(body !== undefined && { 'content-type': 'application/json' }) },
      sending.headers,
    );
    const init = { method, headers, body: JSON.stringify(body), redirect: 'manual' as const };
    const doubt = isWrite ? ' The write may or may not have been made; read before you repeat it.' : '';
    const late = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const extend = (milliseconds: number): void => {
      clearTimeout(timer);
      const error = new TimeoutError(`The server did not answer within ${milliseconds} ms.${doubt}`);
      timer = setTimeout(() => late.abort(error), milliseconds);
    };
    extend(this.timeout);
    const signals = [late.signal, this.#closed.signal, ...(sending.signal ? [sending.signal] : [])];
    try {
      const fetch = this.#fetch;
      return await withAny(signals, async (signal) =>
        untilAborted(
          fetch(this.#base + path, { ...init, signal }).then((response) => read(response, extend)),
          signal,
        ),
      );
    } catch (error) {
      for (const signal of signals) signal.throwIfAborted();
      if (error instanceof DecormError) throw error;
      throw new ConnectionError(`The server could not be reached. Check the network and the URL.${doubt}`, {
        cause: error,
      });
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    this.#closed.abort(new ConnectionError('The Database has been closed.'));
  }
}

function headersOf(usual: HeaderValues, given: HeaderValues): Record<string, string> {
  try {
    return { ...usual, ...Object.fromEntries(new Headers(given)) };
  } catch {
    // The platform's own error quotes the value, which may be a secret.
    throw new ModelDefinitionError('A header has a name or a value that HTTP does not allow, such as a line break.');
  }
}

function fingerprintsOf(owner: string, pin: unknown): string[] {
  const given = (isList(pin) ? pin : [pin]).map((one) => String(one).replaceAll(':', '').toLowerCase());
  if (given.length > 0 && given.every((one) => /^[0-9a-f]{64}$/.test(one))) return given;
  throw new ModelDefinitionError(
    `${owner}'s pin takes SHA-256 fingerprints in hex, as \`openssl x509 -fingerprint -sha256\` shows them.`,
  );
}

export function jsonOf(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Whether the answer is a problem that a Decorm handler wrote. */
export function isProblem(body: unknown): body is Problem {
  return (
    isPlainObject(body) &&
    typeof body.code === 'string' &&
    typeof body.detail === 'string' &&
    typeof body.status === 'number'
  );
}

/** The JSON that a handler answered with. A proxy, a login page or a wrong URL may have answered instead. */
export function resultOf({ response: { ok, status }, body }: Answer): unknown {
  if (ok && body !== undefined) return body;
  if (isProblem(body)) throw errorOfProblem(body);
  if (status === 401 || status === 403)
    throw errorOfProblem({ status, detail: `The server answered ${status}. Check the credentials in \`headers\`.` });
  if (status === 413)
    throw errorOfProblem({
      status,
      code: 'TOO_LARGE',
      detail: 'The request is too large for the server. Send less at a time.',
    });
  const detail = `The server answered ${status || 'with a redirect'}, and not as a Decorm handler does. Check the URL, and what is in front of it.`;
  throw errorOfProblem({ status: status === 408 || status === 504 ? 504 : 503, detail });
}
