import { currentFrame } from '../context/frame';
import { TransactionError } from '../errors/errors';
import { tick } from '../transactions/gate';
import { runSandbox } from '../transactions/run-transaction';
import { links } from './link';

export async function inSandbox<T>(database: object, work: () => T | PromiseLike<T>): Promise<T> {
  const link = links.get(database);
  if (!link || typeof work !== 'function') throw new TransactionError('sandbox takes a Database, then a function.');
  // A seed has to be there before the transaction that is undone.
  const frame = currentFrame();
  await link.send(frame, 'read', () => Promise.resolve());
  return link.gate.track(runSandbox({ ...frame, since: frame.since ?? tick() }, link.resource, work));
}
