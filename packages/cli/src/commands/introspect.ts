import { join } from 'node:path';
import { introspect } from 'decorm/sql';
import { type Command, CONFIG_FLAGS, counted, JSON_FLAG } from '../command';
import { UsageError } from '../failure';
import { importExtensionIn, refuseExisting, writeFiles } from '../new-files';

export const introspectCommand: Command = {
  name: 'introspect',
  summary: 'Write a model for each table that the database has.',
  flags: {
    out: { value: 'DIR', help: 'The folder for the models. Required.' },
    schema: { value: 'A,B', help: 'Only these PostgreSQL schemas.' },
    force: { help: 'Replace files that are there.' },
    ...CONFIG_FLAGS,
    ...JSON_FLAG,
  },
  async run(session) {
    const [folder, url] = [session.value('out'), session.value('url')];
    if (!folder) throw new UsageError('introspect needs a folder for the models: --out DIR');
    // The config may import the very models that are yet to be written.
    const database =
      url === undefined
        ? (await session.open({ models: false, data: true })).database
        : await session.connect(url, { models: [] }, { data: true });
    session.progress.show('Reading the schema');
    const { files, warnings } = await introspect(database, {
      schemas: session.list('schema'),
      importExtension: importExtensionIn(folder),
    });
    const texts = new Map(Object.entries(files).map(([name, text]) => [join(folder, name), text]));
    if (!session.has('force')) refuseExisting([...texts.keys()], 'Choose another folder, or pass --force.');
    await writeFiles(texts);
    for (const warning of warnings) session.warn(warning);
    return {
      text: `Wrote ${counted(texts.size - 1, 'model')} to ${folder}. Its index.ts exports them as \`models\`.`,
      data: { files: [...texts.keys()], warnings },
    };
  },
};
