import { inspect } from 'node:util';
import { cached, retrying, tiered } from 'decorm/layers';
import { postgres } from 'decorm/postgres';
import { redisStore } from 'decorm/redis';
import { open } from '../../../test/support/backends';
import { freePort } from '../../../test/support/free-port';

test('logging a Database shows no password, whatever its adapter is made of', async () => {
  const place = `app:hunter2@127.0.0.1:${await freePort()}`;
  const url = `postgres://${place}/app`;
  const [backend, store] = [postgres(url, { replicas: [url], changes: { url } }), redisStore(`redis://${place}`)];
  const layered = cached(retrying(backend), { store });
  const db = open(tiered([{ adapter: layered, write: 'always' }]));
  expect(inspect([db, layered, backend, store], { depth: null, showHidden: true })).not.toContain('hunter2');
});
