// SQLite answers without a wait, and a call then skips promises. Users' code must still run when and where it would else.
import { afterRead, column, defineModel, id, Transaction } from 'decorm';
import { BACKENDS, emptyAdapter, synced } from '../../../test/support/backends';

const Note = defineModel('Note', { id: [id(), column('integer')], count: [column('integer')] });

describe.each(BACKENDS)('on %s', (backend) => {
  const opened = async (modelClass = Note) => {
    const db = await synced(emptyAdapter[backend](), [modelClass]);
    return { db, notes: db.repository(modelClass) };
  };

  test('a lazy thenable that a transaction returns does its work inside it', async () => {
    const { db, notes } = await opened();
    let current;
    const then = (_resolve, reject) => {
      current = Transaction.current;
      void notes.create({ id: 1 }).then(() => reject(new Error('undo')));
    };
    await expect(db.transaction(() => ({ then }))).rejects.toThrow('undo');
    expect([current instanceof Transaction, await notes.count()]).toEqual([true, 0]);
  });

  test('listeners run after create has returned, and hear of rows in the order of their commits', async () => {
    const { notes } = await opened();
    const heard = [];
    const writes = [notes.create({ id: 1 })];
    notes.on('created', (note) => void (note.id === 1 && writes.push(notes.create({ id: 2 }))));
    notes.on('created', (note) => heard.push(note.id));
    heard.push('returned');
    for (const write of writes) await write;
    expect(heard).toEqual(['returned', 1, 2]);
  });

  test('an @afterRead handler runs after read has returned', async () => {
    const steps = [];
    const Read = defineModel('Read', { id: [id(), column('integer'), afterRead(() => void steps.push('handler'))] });
    const { notes } = await opened(Read);
    await notes.create({ id: 1 });
    const reading = notes.read(1);
    steps.push('returned');
    await reading;
    expect(steps).toEqual(['returned', 'handler']);
  });

  test("a transaction's first calls write in the order in which they were made", async () => {
    const { db, notes } = await opened();
    await notes.create({ id: 1 });
    await db.transaction(() => Promise.all([notes.updateAll([{ id: 1, count: 5 }]), notes.patch(1, { count: 6 })]));
    expect((await notes.read(1)).count).toBe(6);
  });
});
