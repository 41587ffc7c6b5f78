import { Socket, type SocketConstructorOpts } from 'node:net';

/** As much as Node itself reads at once. */
const BUFFER_BYTES = 65_536;

/**
 * The socket of a connection. For each read Node would allocate a buffer and take it through a stream's bookkeeping,
 * which is a good part of what a short answer costs. TLS does its own reading.
 */
export function socketFor({ ssl }: { readonly ssl?: unknown } = {}): Socket {
  if (ssl) return new Socket();
  const buffer = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  const callback = (length: number): boolean => {
    // The next read overwrites the buffer, and a reader may keep what it is given.
    const chunk = Buffer.allocUnsafe(length);
    buffer.copy(chunk, 0, 0, length);
    socket.emit('data', chunk);
    return true;
  };
  const socket = new Socket({ onread: { buffer, callback } } as SocketConstructorOpts);
  return socket;
}
