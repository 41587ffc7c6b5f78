import { access, Allow, column, generated, id, Model, model, Op, version } from 'decorm';
import { world } from './world';

/** Each write brings a mark of its own, and the server notes every mark that it stores. */
@model()
@access({
  read: Allow.anyOf(
    Allow.owner('holder'),
    Allow.where(() => ({ isShared: true })),
  ),
  write: Allow.if((_context, note: any) => note.likes < 1000),
  delete: Allow.all,
})
class Note extends Model {
  @id() @generated('uuid') id!: string;
  @column('string') holder!: string;
  @column('boolean') isShared!: boolean;
  @column('string') left?: string;
  @column('string') right?: string;
  @column('integer', { default: 0 }) likes!: number;
  @version() version!: number;
}

function randomFrom(seed) {
  let state = seed * 2654435761;
  return (count) => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return (state >>> 8) % count;
  };
}

const USERS = ['ann', 'ann', 'bob'];
const CASES = [
  ...[1, 2, 3].map((seed) => ['postgres', seed]),
  ...Array.from({ length: Number(process.env.SYNC_SEEDS ?? 6) }, (_, i) => ['memory', 4 + i]),
];

test.each(CASES)('three devices on a bad network converge, on %s with seed %i', async (backend, seed) => {
  const random = randomFrom(seed);
  const { db, device, unruled } = await world([Note], { backend, limits: { pageSize: 5 } });
  const applied = [];
  const notes: any = db.repository(Note);
  const marksIn = (note) => [note.left, note.right].filter(Boolean);
  const stored = new Map();
  const likes = new Map();
  for (const event of ['created', 'updated']) {
    notes.on(event, (note) => {
      const old = stored.get(note.id);
      for (const mark of marksIn(note)) if (!old || !marksIn(old).includes(mark)) applied.push(mark);
      likes.set(note.id, note.likes);
      stored.set(note.id, note);
    });
  }

  const connect = (one) => {
    const faults = randomFrom(random(1e6));
    one.network.fault = () => ['request', 'reply'][faults(8)];
    return one;
  };
  const devices = [];
  for (const user of USERS) devices.push(connect(await device(user)));
  const [acknowledged, liked, rounds] = [[], new Map(), []];
  const deleted = new Set();

  async function write({ todos, db }, user, step) {
    const all = await todos.find({ order: { id: 'asc' } });
    const [note, other] = [all[random(all.length || 1)], all[random(all.length || 1)]];
    const [mark, side, kind] = [`mark ${step}`, random(2) ? 'left' : 'right', note ? random(12) : 0];
    if (kind < 2) await todos.create({ holder: user, isShared: random(3) > 0, [side]: mark });
    else if (kind < 6) await todos.patch(note.id, { [side]: mark });
    else if (kind === 6) await todos.patch(note.id, { [side]: mark, isShared: !note.isShared, holder: user });
    else if (kind === 7) await todos.patch(note.id, { [side]: mark, likes: Op.increment(1000) });
    else if (kind === 8) return todos.delete(note.id).then(() => deleted.add(note.id));
    else {
      await db.transaction(async () => {
        await todos.patch(other.id, { [side]: mark });
        await todos.patch(note.id, { likes: Op.increment(1) });
      });
      liked.set(mark, note.id);
    }
    acknowledged.push(mark);
  }

  for (let step = 0; step < 200; step++) {
    const [i, action] = [random(3), random(20)];
    if (action === 0) devices[i] = connect(await devices[i].restart());
    else if (action < 4) await devices[i].adapter.sync();
    else if (action < 7) rounds.push(devices[i].adapter.sync());
    // A round beside it may have removed the row.
    else await write(devices[i], USERS[i], step).catch((error) => expect(error.code).toBe('NOT_FOUND'));
  }
  await Promise.all(rounds);
  for (const one of devices) one.network.fault = undefined;
  for (const one of [...devices, ...devices]) await one.sync();

  const final = await unruled<any[]>((all) => all.find({ order: { id: 'asc' } }));
  const rejected = [];
  for (const [i, { todos, adapter }] of devices.entries()) {
    const readable = final.filter(({ holder, isShared }) => isShared || holder === USERS[i]);
    expect(await todos.find({ order: { id: 'asc' } })).toEqual(readable);
    rejected.push(...(await adapter.rejected()));
  }
  const reported = rejected.flatMap(({ row, fields }) =>
    marksIn(Object.fromEntries(fields.map((name) => [name, row[name]]))),
  );
  expect([...applied, ...reported].sort()).toEqual(acknowledged.sort());
  for (const [key, count] of likes)
    expect(count).toBe([...liked].filter(([mark, id]) => id === key && applied.includes(mark)).length);
  // A row that its deleter could no longer read counts as gone for that device.
  const survivors = final.filter(({ id, isShared }) => deleted.has(id) && isShared && stored.get(id).version === 1);
  expect(survivors).toEqual([]);
  expect([applied.length > 30, reported.length > 5]).toEqual([true, true]);
});
