// Run by the tests as a process of its own: `<job> <path> [count]`. It prints what has been acknowledged.
import { attachment, column, Database, defineModel, generated, id, Op } from 'decorm';
import { attachmentStore, jsonFile, source } from 'decorm/files';
import { memory } from 'decorm/memory';

export const Entry = defineModel('Entry', {
  id: [id(), generated('increment'), column('integer')],
  text: [column('string')],
});
export const Total = defineModel('Total', { id: [id(), column('integer')], count: [column('integer')] });

const LARGE = 'x'.repeat(200_000);

const JOBS = {
  async write(path, count = 'Infinity') {
    const db = new Database({ adapter: jsonFile(path), models: [Entry, Total] });
    for (let i = 0; i < Number(count); i++) {
      const entry: any = await db.transaction(async () => {
        await db.repository(Total).patch(1, { count: Op.increment(1) });
        return db.repository(Entry).create({ text: `${process.pid} ${i}` });
      });
      console.log(`${entry.id} ${entry.text}`);
    }
  },

  async swap(path) {
    for (let i = 0; ; i++) {
      await source.directory(path).set({ a: `${i}`, 'deep/b': `${i}` });
      console.log(i);
    }
  },

  async overfill(folder) {
    const Scan = defineModel('Scan', { id: [id(), column('integer')], file: [attachment()] });
    const scans = new Database({
      adapter: memory(),
      models: [Scan],
      attachments: attachmentStore.directory(`${folder}/files`),
    });
    await scans.syncSchema();
    const entries = new Database({ adapter: jsonFile(`${folder}/db.json`) }).repository(Entry);
    const writes = [
      () => entries.create({ text: LARGE }),
      () => source.file(`${folder}/text`).set(LARGE),
      () => source.file(`${folder}/text`).append(LARGE),
      () => source.directory(`${folder}/tree`).set({ large: LARGE }),
      () => scans.repository(Scan).create({ id: 1, file: { name: 'a', content: LARGE } }),
    ];
    for (const write of writes) console.log(await write().catch(({ code }) => code));
    console.log(await entries.count(), await scans.repository(Scan).count());
  },
};

if (process.argv[1]?.endsWith('writer.js')) void JOBS[process.argv[2]](...process.argv.slice(3));
