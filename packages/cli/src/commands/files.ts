import type { Repository } from 'decorm';
import { exportFile, type FileFormat, importFile, type ImportOptions } from 'decorm/files';
import { plansOfDatabase, quoteName, suggest } from 'decorm/internal';
import { type Command, CONFIG_FLAGS, counted, JSON_FLAG } from '../command';
import { UsageError } from '../failure';
import type { Session } from '../session';

const FORMAT_FLAG = {
  format: { value: 'FORMAT', help: "csv, tsv, json or jsonl. Defaults to the file's extension, or to csv." },
};

async function repositoryNamed(session: Session, name: string): Promise<Repository<object>> {
  const { database } = await session.open({ models: true, data: true });
  const plans = plansOfDatabase(database);
  const alike = plans.filter((one) =>
    [one.name, one.table].some((known) => known?.toLowerCase() === name.toLowerCase()),
  );
  const plan = plans.find((one) => one.name === name) ?? (alike.length === 1 ? alike[0] : undefined);
  if (!plan)
    throw new UsageError(
      `The config has no model ${quoteName(name)}. ${suggest(
        name,
        plans.map((one) => one.name),
      )}`,
    );
  return database.repository(plan.modelClass);
}

export const importCommand: Command = {
  name: 'import',
  operands: ['MODEL', 'FILE'],
  summary: 'Write the rows of a file, or of "-" for the input, through a model: all or none.',
  flags: {
    upsert: { help: 'Update the rows whose key exists.' },
    on: { value: 'FIELDS', help: 'Upsert by these unique fields, not by the key.' },
    'dry-run': { help: 'Do everything, and then roll back.' },
    hashed: { help: 'The values of @hash fields are hashes already.' },
    ...FORMAT_FLAG,
    encoding: { value: 'NAME', help: 'For a file that is not UTF-8, UTF-16 or Windows-1252.' },
    delimiter: { value: 'CHAR', help: 'For one that is not a comma, a semicolon, a tab or "|".' },
    decimal: { value: 'MARK', help: '"." or ",". Settles 1,234.' },
    'date-order': { value: 'ORDER', help: 'dmy, mdy or ymd. Settles 03/04/2025.' },
    'years-from': { value: 'YEAR', help: 'The earliest year that two digits can mean.' },
    ...CONFIG_FLAGS,
    ...JSON_FLAG,
  },
  async run(session, name = '', file = '') {
    const dryRun = session.has('dry-run');
    const options = {
      format: session.value('format'),
      upsert: session.list('on') ?? session.has('upsert'),
      dryRun,
      hashed: session.has('hashed'),
      encoding: session.value('encoding'),
      delimiter: session.value('delimiter')?.replace(/^(\\t|tab)$/, '\t'),
      decimal: session.value('decimal'),
      dateOrder: session.value('date-order')?.toLowerCase(),
      yearsFrom: session.number('years-from'),
      onProgress: (rows: number) => session.progress.show(`Importing: ${counted(rows, 'row')}`),
    } as ImportOptions;
    const repository = await repositoryNamed(session, name);
    session.progress.show('Importing');
    const { rows, warnings } = await importFile(repository, file === '-' ? process.stdin : file, {
      ...options,
      signal: session.interruptible(),
    });
    for (const warning of warnings) session.warn(warning);
    const text = dryRun
      ? `${counted(rows, 'row')} can be imported. Nothing was changed.`
      : `Imported ${counted(rows, 'row')}.`;
    return { text, data: { rows, dryRun, warnings } };
  },
};

export const exportCommand: Command = {
  name: 'export',
  operands: ['MODEL', '[FILE]'],
  summary: "Write a model's rows to a file, or print them.",
  flags: {
    ...FORMAT_FLAG,
    hidden: { help: 'Hidden fields too, hashes among them.' },
    bom: { help: 'Start with a byte-order mark, for Excel.' },
    ...CONFIG_FLAGS,
  },
  async run(session, name = '', file = '-') {
    const repository = await repositoryNamed(session, name);
    const showsProgress = file !== '-' || !process.stdout.isTTY;
    const { rows } = await exportFile(repository, file === '-' ? process.stdout : file, {
      format: session.value('format') as FileFormat | undefined,
      hidden: session.has('hidden'),
      bom: session.has('bom'),
      onProgress: (count) => showsProgress && session.progress.show(`Exporting: ${counted(count, 'row')}`),
      signal: session.interruptible(),
    });
    return { text: file === '-' || file === '/dev/stdout' ? '' : `Exported ${counted(rows, 'row')} to ${file}` };
  },
};
