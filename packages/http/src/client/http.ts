import { type Adapter, ModelDefinitionError, QueryError, type RequestScope } from 'decorm';
import { checkOptions, type FarSide } from 'decorm/internal';
import { METHOD_STEP, type Operation } from '../wire/operation';
import { errorOfProblem } from '../wire/problems';
import { resultsOfBatch } from './answers';
import { aboutCall, Batch } from './batch';
import { answerBy, farAdapter } from './far-adapter';
import type { Channel, Circumstances } from './far-call';
import { LiveStreams } from './live-streams';
import { type HttpOptions, isProblem, resultOf, Transport, TRANSPORT_OPTIONS } from './transport';

/** What `http()` gives. */
export interface HttpAdapter extends Adapter {
  /**
   * Sends the calls that `make` starts as one request, which the server runs in order in one transaction.
   *
   * @example
   * await api.batch(() => [accounts.patch(from, { balance: Op.increment(-10) }), accounts.patch(to, { balance: Op.increment(10) })]);
   */
  batch<const Calls extends readonly unknown[]>(
    make: () => Calls,
  ): Promise<{ -readonly [I in keyof Calls]: Awaited<Calls[I]> }>;
}

/** The way to the server of each `http()`, for `synced()`. */
export const transports = new WeakMap<object, Transport>();

/**
 * An adapter for a server that runs `createHandler`. Handlers, hashing and access rules run there.
 *
 * @example
 * const db = new Database({ adapter: http('/api', { headers: () => ({ authorization: `Bearer ${token}` }) }) });
 */
export function http(baseUrl: string | URL, options: HttpOptions = {}): HttpAdapter {
  checkOptions('http()', options, TRANSPORT_OPTIONS, ModelDefinitionError);
  const transport = new Transport('http()', baseUrl, options);
  const streams = new LiveStreams(transport);
  const direct: Channel = {
    async send({ table, method, ...body }, { context, signal, isWrite, interests }) {
      const headers = await transport.headersFor(context);
      if (interests && (method === 'find' || method === 'findById'))
        return streams.load({ table, ...body }, headers, interests);
      const path = `/${encodeURIComponent(table)}/${METHOD_STEP}/${method}`;
      return resultOf(await transport.exchange({ method: 'POST', path, body, headers, signal, isWrite }));
    },
  };
  const sendAll = async (
    operations: readonly Operation[],
    { context, signal }: Circumstances,
  ): Promise<readonly unknown[]> => {
    const headers = await transport.headersFor(context);
    const answer = await transport.exchange({
      method: 'POST',
      path: '/-/batch',
      body: { operations },
      headers,
      signal,
      isWrite: true,
    });
    if (isProblem(answer.body)) throw aboutCall(errorOfProblem(answer.body), answer.body.operation);
    return resultsOfBatch(resultOf(answer), operations.length);
  };

  let collecting: Batch | undefined;
  const farSide: FarSide = {
    answer(host, method, args) {
      const start = (channel: Channel): unknown => answerBy(channel, host, method, args);
      return collecting ? collecting.add(method, start) : start(direct);
    },
  };
  const adapter = Object.assign(farAdapter(transport, 'Use adapter.batch(), or run the transaction on the server.'), {
    farSide,
    async ping({ signal }: RequestScope) {
      resultOf(
        await transport.exchange({ method: 'GET', path: '/-/ping', headers: await transport.headersFor(), signal }),
      );
    },
    async batch(make: () => unknown) {
      if (collecting || typeof make !== 'function')
        throw new QueryError('batch takes a function that makes calls, and no batch of its own.');
      const batch = new Batch();
      const collect = (): unknown => {
        collecting = batch;
        try {
          return make();
        } finally {
          collecting = undefined;
        }
      };
      return (await batch.run(collect, sendAll)) as never;
    },
  });
  transports.set(adapter, transport);
  return adapter;
}
