import { Agent, request, type RequestOptions } from 'node:https';
import { isIP } from 'node:net';
import { type Duplex, Readable } from 'node:stream';
import { connect } from 'node:tls';
import { ConnectionError } from 'decorm';

const HANDSHAKE_MILLISECONDS = 30_000;

/** A request gets its socket only once the certificate has been compared, so it cannot have written anything before. */
class PinningAgent extends Agent {
  constructor(readonly fingerprints: readonly string[]) {
    super({ keepAlive: true });
  }

  override createConnection(
    { host, port }: RequestOptions,
    give?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    const name = host ?? '';
    // The fingerprint names the one certificate, which says more than any authority could.
    const socket = connect({
      host: name,
      port: Number(port),
      servername: isIP(name) ? undefined : name,
      rejectUnauthorized: false,
    });
    const fail = (error: Error): void => give?.(error, socket.destroy());
    socket
      .once('error', fail)
      .setTimeout(HANDSHAKE_MILLISECONDS, () => socket.destroy(new Error('The handshake timed out.')));
    socket.once('secureConnect', () => {
      socket.off('error', fail).setTimeout(0).removeAllListeners('timeout');
      const shown = socket.getPeerCertificate().fingerprint256 ?? '';
      if (this.fingerprints.includes(shown.replaceAll(':', '').toLowerCase())) return give?.(null, socket);
      fail(
        new ConnectionError(
          `The server's certificate is not among \`pin\`, so nothing was sent. If you trust it, add ${shown}.`,
        ),
      );
    });
  }
}

/** As much of `fetch` as the adapters use. It follows no redirect. */
export function pinnedFetch(fingerprints: readonly string[]): typeof fetch {
  const agent = new PinningAgent(fingerprints);
  return (url, { method, headers, body, signal } = {}) =>
    new Promise((resolve, reject) => {
      const options = { method, headers: Object.fromEntries(new Headers(headers)), agent, signal: signal ?? undefined };
      const outgoing = request(url as string, options, (incoming) => {
        const { statusCode: status = 0, headersDistinct } = incoming;
        const answered = Object.entries(headersDistinct).map(([name, values = []]): [string, string] => [
          name,
          values.join(', '),
        ]);
        const isEmpty = [204, 205, 304].includes(status);
        if (isEmpty) incoming.resume();
        try {
          resolve(
            new Response(isEmpty ? null : (Readable.toWeb(incoming) as ReadableStream), { status, headers: answered }),
          );
        } catch (error) {
          outgoing.destroy(error as Error);
        }
      });
      // A request that still waits for its socket does not hear the signal.
      signal?.addEventListener('abort', () => reject(signal.reason as Error));
      outgoing.on('error', reject).end(body);
    });
}
