import { cached, retrying, tiered } from 'decorm/layers';
import { memory } from 'decorm/memory';
import { postgres } from 'decorm/postgres';
import { conformanceCases } from 'decorm/testing';
import { emptyAdapter, temporaryPostgres, uniqueName } from '../../../test/support/backends';

const mirrored = (adapters, options = {}) =>
  tiered(
    adapters.map((adapter) => ({ adapter, write: 'always' })),
    options,
  );

const STACKS = {
  'cached memory': async () => cached(memory()),
  'cached, retrying PostgreSQL with changes': async () =>
    cached(retrying(postgres(await temporaryPostgres(), { changes: { channel: uniqueName() } }))),
  'retrying SQLite': async () => retrying(await emptyAdapter.sqlite()),
  'memory copied to SQLite on a timer': async () => mirrored([memory(), await emptyAdapter.sqlite()], { flush: 5 }),
  'PostgreSQL read from its copy in memory': async () =>
    tiered([
      { adapter: await emptyAdapter.postgres(), write: 'always' },
      { adapter: memory(), write: 'always', readPriority: -1 },
    ]),
};

describe.each(Object.entries(STACKS))('%s', (_stack, adapter) => {
  for (const { name, run } of conformanceCases({ adapter })) test(name, run);
});
