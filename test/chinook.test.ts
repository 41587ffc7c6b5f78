import { BACKENDS, emptyAdapter, synced } from './support/backends';
import { chinookModels, copyInto, describeWithChinook, loadChinook, readEverything } from './support/chinook';

describeWithChinook.each(['sqlite', 'postgres'])('the Chinook tables in %s', (source) => {
  test('give all their rows, also after a sync', async () => {
    const db = await loadChinook[source]();
    const tables: any = await readEverything(db);
    expect(Object.values(tables).flat()).toHaveLength(15_607);
    expect(tables.Invoice[0]).toMatchObject({
      invoiceDate: new Date('2021-01-01T00:00Z'),
      billingAddress: 'Theodor-Heuss-Straße 34',
      total: '1.98',
    });
    expect(tables.Invoice.reduce((cents, { total }) => cents + Number(total.replace('.', '')), 0)).toBe(232_860);
    await db.syncSchema();
    expect(await readEverything(db)).toEqual(tables);
  });

  test.each(BACKENDS)('copied into %s, read back equal', async (backend) => {
    const tables = await readEverything(await loadChinook[source]());
    const copy = await copyInto(await synced(emptyAdapter[backend](), chinookModels()), tables);
    expect(await readEverything(copy)).toEqual(tables);
  });
});
