import { belongsTo, column, deletedAt, generated, hasMany, id, Model, model, NotFoundError, unique } from 'decorm';
import { UniqueViolationError } from 'decorm';
import { equal, rejects } from '../assertions';
import { type Cases, idsOf } from '../case';

export const softDelete: Cases = {
  async 'a deleted row gives up its unique values, and cannot come back while another has them'({ table }) {
    @model()
    class User extends Model {
      @id() @generated('increment') id!: number;
      @unique() @column('string') email!: string;
      @deletedAt() deletedAt!: Date | null;
    }
    const users = await table(User);
    const first = await users.create({ email: 'ann@example.com' });
    await users.delete(first.id);
    const second = await users.create({ email: first.email });
    equal((await rejects(users.restore(first.id), UniqueViolationError)).fields, ['email']);
    await rejects(users.read(first.id), NotFoundError);
    await users.purge(second.id);
    equal((await users.restore(first.id)).deletedAt, null);
    equal(idsOf(await users.find({ deleted: 'include' })), [first.id]);
  },

  async 'a restore brings back what its delete took, and nothing that went before'({ table }) {
    @model()
    class Folder extends Model {
      @id() @column('integer') id!: number;
      @belongsTo(() => Folder, { onDelete: 'cascade' }) parent?: Folder;
      parentId?: number | null;
      @hasMany(() => Folder) children?: Folder[];
      @deletedAt() deletedAt!: Date | null;
    }
    const folders = await table(Folder);
    await folders.createAll([null, 1, 1, 2, 3].map((parentId, position) => ({ id: position + 1, parentId })));
    await folders.delete(3);
    await folders.delete(1);
    equal([await folders.count(), await folders.pluck('id', { deleted: 'only' })], [0, [1, 2, 3, 4, 5]]);
    await folders.restore(1);
    equal(await folders.pluck('id'), [1, 2, 4]);
    equal(idsOf((await folders.read(1, { include: { children: { deleted: 'only' } } })).children), [3]);
  },
};
