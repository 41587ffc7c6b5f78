import { type Command, CONFIG_FLAGS, counted, JSON_FLAG } from '../command';

export const rotateKeysCommand: Command = {
  name: 'rotate-keys',
  summary: 'Encrypt under the current key every value that has another.',
  flags: {
    'batch-size': { value: 'N', help: 'The rows of one transaction. Defaults to 500.' },
    ...CONFIG_FLAGS,
    ...JSON_FLAG,
  },
  async run(session) {
    const batchSize = session.number('batch-size', 1);
    const { database } = await session.open({ models: true, data: true });
    const rows = await database.rotateKeys({
      batchSize,
      onProgress: ({ model, rows: count }) => session.progress.show(`${model}: ${counted(count, 'row')}`),
      signal: session.interruptible('Run it again to go on.'),
    });
    const lines = Object.entries(rows).map(([model, count]) => `${model}: ${counted(count, 'row')} encrypted anew.`);
    return { text: lines.join('\n') || 'No model of the config has an encrypted field.', data: { rows } };
  },
};
