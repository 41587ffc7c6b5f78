import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { afterThisTest, onPostgres, temporaryPostgres, uniqueName } from './support/backends';
import { eventually } from './support/eventually';
import { describeWithRedis, sharedServer, startRedis, startRedisCluster } from './support/redis';
import { caughtUp, pauseReplay, startReplication } from './support/replication';

function startApp(settings) {
  const execArgv = ['--import=tsx', '--conditions=decorm-source'];
  const child = fork(join(__dirname, 'fixtures/processes/app.ts'), [JSON.stringify(settings)], { execArgv });
  const exited = once(child, 'exit');
  afterThisTest(() => (child.kill('SIGKILL'), exited));
  const [emitted, waiting] = [[], []];
  child.on('message', (message: any) =>
    'emitted' in message ? emitted.push(message.emitted) : waiting.shift()(message),
  );
  const ask = async (command, argument = undefined) => {
    child.send({ command, argument });
    const { result, error }: any = await new Promise((resolve) => waiting.push(resolve));
    return error ?? result;
  };
  return {
    ask,
    gives: (expected, ...asked: [string, string?]) =>
      eventually(async () => expect(await ask(...asked)).toEqual(expected)),
    emits: (...expected) => eventually(() => expect(emitted).toEqual(expected)),
    /** A live query tells of its recovery from a failed load, even with the same result. */
    changesTo: (...expected) =>
      eventually(() => expect(emitted.filter((one, i) => one !== emitted[i - 1])).toEqual(expected)),
    endsByItself: async () => expect([await ask('close'), await exited]).toEqual([undefined, [0, null]]),
  };
}

async function expectChangesToCross(redis) {
  const settings = {
    url: await temporaryPostgres(),
    options: { changes: { channel: uniqueName() } },
    redis,
    isCached: true,
  };
  const [writer, reader] = [startApp(settings), startApp(settings)];
  await writer.ask('sync');
  await reader.ask('watch');
  await reader.emits(null);
  // Its live query alone keeps it running.
  await reader.ask('letGo');
  await writer.ask('write', 'one');
  await reader.emits(null, 'one');
  expect([await reader.ask('read'), await reader.ask('read', 'only')]).toEqual(['one', 'one']);

  expect(await writer.ask('writeAndFail', 'undone')).toBe('NotFoundError');
  expect([await reader.ask('read', 'bypass'), await reader.ask('read', 'only')]).toEqual(['one', 'one']);

  await writer.ask('write', 'two');
  await reader.emits(null, 'one', 'two');
  expect([await reader.ask('read', 'only'), await reader.ask('read')]).toEqual(['CacheMissError', 'two']);
  await Promise.all([writer.endsByItself(), reader.endsByItself()]);
}

const CROSSES =
  'a commit reaches a watcher and clears the cache in another process, a rollback reaches nobody, and both can end';

test(CROSSES, () => expectChangesToCross(undefined));

describeWithRedis.each<any>([
  ['Redis', startRedis],
  ['Redis Cluster', startRedisCluster],
])('with %s', (_name, start) => {
  const server = sharedServer(start);
  test(CROSSES, () => expectChangesToCross(server.url));

  test('the store alone carries an invalidation, by the time that the write resolves', async () => {
    const settings = { url: await temporaryPostgres(), redis: server.url, isCached: true };
    const [writer, reader] = [startApp(settings), startApp(settings)];
    await writer.ask('sync');
    for (const name of ['one', 'two', 'three']) {
      await writer.ask('write', name);
      expect([await reader.ask('read'), await writer.ask('read', 'only')]).toEqual([name, name]);
    }
  });
});

test('a caller reads its own write while replay is paused, and writes resume after a failover without a restart', async () => {
  const [primary, replica] = await startReplication();
  const settings = { url: primary.url, options: { replicas: [replica.url], maxLag: 60_000, changes: true } };
  const [writer, reader] = [startApp(settings), startApp(settings)];
  await writer.ask('sync');
  await writer.ask('write', 'one');
  await reader.ask('watch');
  await reader.emits('one');
  await onPostgres(primary.url, 'CREATE VIEW server AS SELECT inet_server_port() AS port');
  await writer.gives([replica.port], 'readPort');
  await caughtUp(primary, replica);

  const resume = await pauseReplay(replica);
  expect(await writer.ask('writeAndRead', 'two')).toBe('two');
  await writer.gives('one', 'read');
  await reader.emits('one', 'two');
  await resume();
  await caughtUp(primary, replica);

  primary.kill();
  // Its sessions outlive it for a moment.
  await writer.gives('ConnectionError', 'write', 'two');
  replica.promote();
  await writer.gives('three', 'writeAndRead', 'three');
  await reader.changesTo('one', 'two', 'three');
  expect(await writer.ask('roles')).toEqual(['replica', 'primary']);
  await Promise.all([writer.endsByItself(), reader.endsByItself()]);
});
