import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { Redis } from 'ioredis';
import { eventually } from './eventually';
import { freePort } from './free-port';

const SLOTS = 16_384;
const binary = process.env.PATH.split(delimiter)
  .map((folder) => join(folder, 'redis-server'))
  .find(existsSync);
const isSkipped = !binary && !process.env.CI;
if (isSkipped) process.stderr.write('The Redis tests are skipped: redis-server is not installed.\n');

export const describeWithRedis = isSkipped ? describe.skip : describe;

/** One command, on a connection of its own. */
export async function onRedis(url, command, ...args): Promise<any> {
  const client = new Redis(url, { lazyConnect: true, retryStrategy: () => null }).on('error', () => undefined);
  try {
    await client.connect();
    return await client.call(command, ...args);
  } finally {
    client.disconnect();
  }
}

/** A throwaway Redis on loopback. Started again, it has what it last saved. */
export async function startRedis(...settings) {
  if (!binary) throw new Error('CI needs Redis: apt-get install redis-server');
  const [folder, port] = [mkdtempSync(join(tmpdir(), 'decorm-redis-')), await freePort()];
  const url = `redis://127.0.0.1:${port}`;
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--dir', folder, ...settings];
  let child, exited;
  const server = {
    url,
    port,
    async start() {
      child = spawn(binary, args, { stdio: 'ignore' });
      exited = once(child, 'exit');
      await eventually(() => onRedis(url, 'PING'));
    },
    kill: () => (child.kill('SIGKILL'), exited),
    /** It keeps its connections, and answers nothing. */
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    stop: () => server.kill().then(() => rmSync(folder, { recursive: true, force: true })),
  };
  await server.start();
  return server;
}

export async function startRedisCluster() {
  const nodes = [];
  const busPorts = [];
  for (const position of [0, 1, 2]) {
    busPorts.push(await freePort());
    const node = await startRedis('--cluster-enabled', 'yes', '--cluster-port', `${busPorts[position]}`);
    const [first, next] = [position, position + 1].map((n) => Math.floor((n * SLOTS) / 3));
    await onRedis(node.url, 'CLUSTER', 'ADDSLOTSRANGE', first, next - 1);
    if (nodes[0]) await onRedis(node.url, 'CLUSTER', 'MEET', '127.0.0.1', nodes[0].port, busPorts[0]);
    nodes.push(node);
  }
  for (const { url } of nodes)
    await eventually(async () => expect(await onRedis(url, 'CLUSTER', 'INFO')).toContain('cluster_state:ok'));
  return { url: nodes[0].url, nodes, stop: () => Promise.all(nodes.map((node) => node.stop())) };
}

/** One for all tests of the enclosing `describe`. */
export function sharedServer(start): any {
  const server = {};
  beforeAll(async () => void Object.assign(server, await start()));
  afterAll(() => (server as any).stop?.());
  return server;
}
