import { connect } from 'node:net';
import type { PoolClient } from 'pg';
import { greetingOf } from './wire';

const CANCEL_REQUEST_CODE = 80_877_102;
const PATIENCE_MILLISECONDS = 1000;

/**
 * Asks the server, on a connection of its own, to stop the client's statement. The server gives no answer, but closes that
 * connection once it has acted. pg's own `cancel` does not say when, and ends the process if the server is away.
 */
export function requestCancel(client: PoolClient): Promise<void> {
  const { processID, secretKey, host, port, address } = greetingOf(client);
  const message = Buffer.alloc(16);
  [message.length, CANCEL_REQUEST_CODE, processID, secretKey].forEach((value, i) => message.writeInt32BE(value, 4 * i));
  return new Promise((resolve) => {
    // A name may have several addresses, and only this one knows the statement.
    const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, address ?? host);
    socket.setTimeout(PATIENCE_MILLISECONDS, () => socket.destroy());
    socket
      .on('error', () => undefined)
      .on('close', () => resolve())
      .resume()
      .write(message);
  });
}
