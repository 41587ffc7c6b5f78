import { ConnectionError, type DecormError, TimeoutError } from 'decorm';
import { isList, isPlainObject } from 'decorm/internal';
import {
  type PullResponse,
  type PushedTransaction,
  type PushResponse,
  resultOf,
  SYNC_FORMAT,
  type TableRequest,
  type Transport,
} from 'decorm/internal/http';
import type { State } from './ledger';

/** The server's two routes for syncing. */
export class Remote {
  /** A local store may raise the same classes, and that is not being offline. */
  readonly #outages = new WeakSet<object>();

  constructor(readonly transport: Transport) {}

  isOutage(error: unknown): boolean {
    return this.#outages.has(error as object);
  }

  push(state: State, transactions: readonly PushedTransaction[]): Promise<PushResponse> {
    const isWhole = ({ outcomes }: PushResponse): boolean =>
      isList(outcomes) && outcomes.length > 0 === transactions.length > 0;
    return this.#post('push', state, { client: state.client, transactions }, isWhole);
  }

  pull(state: State, tables: Readonly<Record<string, TableRequest>>): Promise<PullResponse> {
    const isWhole = (answer: PullResponse): boolean =>
      isPlainObject(answer.tables) && Object.keys(tables).every((table) => isPlainObject(answer.tables[table]));
    return this.#post('pull', state, { tables }, isWhole);
  }

  async #post<T>(route: string, { owner }: State, members: object, isWhole: (answer: T) => boolean): Promise<T> {
    const { transport } = this;
    const body = { format: SYNC_FORMAT, owner: owner ?? undefined, ...members };
    try {
      const headers = await transport.headersFor();
      const path = `/-/sync/${route}`;
      const answer = resultOf(await transport.exchange({ method: 'POST', path, body, headers, signal: undefined }));
      if (isPlainObject(answer) && isWhole(answer as T)) return answer as T;
      throw new ConnectionError(
        'The server did not answer as a Decorm handler does. Check the URL, and what is in front of it.',
      );
    } catch (error) {
      if (error instanceof ConnectionError || error instanceof TimeoutError) this.#outages.add(error);
      throw error;
    }
  }
}

/** Whether a request was refused whole for something in it, such as its size, so that less may get through. */
export function isAboutContent(error: unknown): error is DecormError {
  const { code } = (error ?? {}) as Partial<DecormError>;
  return code === 'TOO_LARGE' || code === 'QUERY';
}

export function isAboutTable(error: unknown): error is DecormError {
  const { code } = (error ?? {}) as Partial<DecormError>;
  return code === 'NO_ROUTE' || code === 'UNSUPPORTED';
}
