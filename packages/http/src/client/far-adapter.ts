import { type Adapter, UnsupportedError } from 'decorm';
import { type Host, Intercepted, promised } from 'decorm/internal';
import { type Channel, FarCall } from './far-call';
import { READS, stream } from './reads';
import type { Transport } from './transport';
import { WRITES } from './writes';

export function answerBy(channel: Channel, host: Host, method: string, args: readonly unknown[]): unknown {
  if (method === 'stream') return stream(new FarCall(channel, host, method, 'read', args));
  return promised(() => {
    const [operation, run] = WRITES[method] ?? ['read', READS[method]];
    const far = new FarCall(channel, host, method, operation, args);
    return far.call.tracked(() => run?.(far));
  });
}

const refuse = (message: string) => (): Promise<never> => Promise.reject(new UnsupportedError(message));

/** What an adapter has whose server takes whole calls: no rows, no transactions and no tables of its own. */
export function farAdapter(transport: Transport, transactionAdvice: string): Adapter {
  const transactions = {
    begin: refuse(`HTTP cannot keep a transaction open. ${transactionAdvice}`),
    commit: () => Promise.resolve(),
    rollback: () => Promise.resolve(),
  };
  const schema = {
    sync: () => Promise.resolve(),
    hasTable: refuse('A server does not show its tables to a client. Call hasTable there.'),
  };
  const close = (): Promise<void> => Promise.resolve(transport.close());
  const rows = refuse(
    "This needs the rows of a database, and they are a server's. Do it there, or use the repository's own methods.",
  );
  return new Intercepted({ transactions, schema, close }, rows);
}
