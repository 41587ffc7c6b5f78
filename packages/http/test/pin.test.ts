import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { ConnectionError, ModelDefinitionError } from 'decorm';
import { http, rest, toNodeListener } from 'decorm/http';
import { open, temporaryFolder } from '../../../test/support/backends';
import { eventually } from '../../../test/support/eventually';
import { recorded } from '../../../test/support/watching';
import { serveBlog, Tag } from './blog';
import { listen } from './serve';

function certificate() {
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(temporaryFolder(), name));
  const kind = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1'];
  execFileSync('openssl', ['req', '-x509', '-nodes', '-subj', '/CN=test', ...kind, '-keyout', key, '-out', cert], {
    stdio: 'ignore',
  });
  return {
    key: readFileSync(key),
    cert: readFileSync(cert),
    pin: new X509Certificate(readFileSync(cert)).fingerprint256,
  };
}

/** The blog over TLS, with a count of its connections and of the bytes that they brought. */
async function serveSecurely() {
  const { pin, ...identity } = certificate();
  const { handler } = await serveBlog();
  const { url, server, drop } = await listen(toNodeListener(handler), ((listener) =>
    createServer(identity, listener)) as any);
  const seen = { opened: 0, closed: 0, bytes: 0 };
  server.on('connection', (socket) => (seen.opened++, socket.on('close', () => seen.closed++)));
  server.on('secureConnection', (socket) => socket.on('data', (chunk) => (seen.bytes += chunk.length)));
  return { url: url.replace('http', 'https'), server: server as any, drop, pin, seen };
}

test('a pinned certificate serves reads, writes, errors and live queries', async () => {
  const { url, pin, seen } = await serveSecurely();
  const tags = open(http(url, { pin: ['0'.repeat(64), pin.replaceAll(':', '').toLowerCase()] })).repository(Tag);
  await tags.create({ name: 'new' });
  await expect(tags.read('none')).rejects.toMatchObject({ code: 'NOT_FOUND' });
  expect([seen.opened, seen.bytes > 0]).toEqual([1, true]);
  const live = recorded(tags.watch(), (all) => all.length);
  await live.until(2);
  await tags.delete('new');
  await live.until(2, 1);
  expect(
    await open(rest(url, { pin, resources: { Tag: {} } }))
      .repository(Tag)
      .find(),
  ).toMatchObject([{ name: 'maths' }]);
});

test('another certificate gets no byte, and the error shows its fingerprint', async () => {
  const { url, pin, seen } = await serveSecurely();
  const options = { pin: certificate().pin, headers: { authorization: 'secret' } };
  for (const adapter of [http(url, options), rest(url, { ...options, resources: { Tag: {} } })]) {
    const creating = open(adapter).repository(Tag).create({ name: 'new' });
    await expect(creating).rejects.toThrow(ConnectionError);
    await expect(creating).rejects.toThrow(pin);
  }
  await eventually(() => expect(seen).toEqual({ opened: 2, closed: 2, bytes: 0 }));
});

test('each new connection is checked', async () => {
  const { url, pin, server, drop } = await serveSecurely();
  const db = open(http(url, { pin }));
  await db.ping();
  server.setSecureContext(certificate());
  drop();
  await eventually(() => expect(db.ping()).rejects.toThrow('not among `pin`'));
});

test('without a pin, a certificate that nobody has signed is refused', async () => {
  const { url, seen } = await serveSecurely();
  await expect(open(http(url)).ping()).rejects.toThrow(ConnectionError);
  expect(seen.bytes).toBe(0);
});

test('a pin that could not be checked is refused at once', () => {
  const [pin, url] = ['0'.repeat(64), 'https://127.0.0.1'];
  for (const [base, options] of [
    ['http://127.0.0.1', { pin }],
    [url, { pin, fetch }],
    [url, { pin: [] }],
    [url, { pin: '' }],
    [url, { pin: null }],
    [url, { pin: 'ab' }],
  ])
    expect(() => http(base as string, options as any)).toThrow(ModelDefinitionError);
});
