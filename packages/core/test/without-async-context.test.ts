import { afterCreate, column, defineModel, id, Repository, transactional } from 'decorm';
import { memory } from 'decorm/memory';
import { synced } from '../../../test/support/backends';

jest.mock('#platform', () => jest.requireActual('../src/platform/browser'));

const Note = defineModel('Note', { id: [id(), column('integer'), afterCreate(() => Promise.resolve())] });

test('in a browser, a view keeps what follows an await in the transaction', async () => {
  const db = await synced(memory(), [Note]);
  class Notes extends Repository<any> {
    async addTwo(first) {
      await this.create({ id: first });
      await this.create({ id: first + 1 });
    }
  }
  class Service {
    notes = new Notes(Note, db);
    @transactional()
    async add() {
      await this.notes.addTwo(1);
      await this.notes.addTwo(3);
      return this.notes.count();
    }
  }
  const undone = db.transaction(async (transaction) => {
    expect(await transaction.bindToTransaction(new Service()).add()).toBe(4);
    expect(await db.repository(Note).count()).toBe(0);
    throw new RangeError();
  });
  await expect(undone).rejects.toThrow(RangeError);
  expect(await db.repository(Note).count()).toBe(0);
});
