import { column, Database, encrypted, EncryptionError, generated, id, Model, model, Op, type Repository } from 'decorm';
import { unique, UniqueViolationError } from 'decorm';
import { equal, rejects } from '../assertions';
import type { Cases } from '../case';

export const encryption: Cases = {
  async 'a searchable field stays findable and unique through a change of key'({ db, table }) {
    @model()
    class Patient extends Model {
      @id() @generated('increment') id!: number;
      @unique() @encrypted({ searchable: true }) @column('string') number!: string;
      @encrypted() @column('json') notes?: unknown;
    }
    await table(Patient);
    const under = (...names: string[]): [Database, Repository<Patient>] => {
      const keys = Object.fromEntries(names.map((name) => [name, new Uint8Array(32).fill(name.length)]));
      const keyed = new Database({ adapter: db.adapter, encryption: { keys, current: names[0] ?? '' } });
      return [keyed, keyed.repository(Patient)];
    };
    const [[, before], [rotating, during], [, after]] = [under('old'), under('newer', 'old'), under('newer')];
    await before.createAll([{ number: 'a', notes: { pulse: 60 } }, { number: 'b' }]);
    await during.create({ number: 'c' });
    equal((await rejects(during.create({ number: 'a' }), UniqueViolationError)).fields, ['number']);
    await rejects(during.patch(3, { number: 'b' }), UniqueViolationError);
    equal(await during.pluck('id', { where: { number: Op.in(['a', 'c']) } }), [1, 3]);
    await rejects(after.read(1), EncryptionError);

    equal(await rotating.rotateKeys({ batchSize: 1 }), { Patient: 2 });
    equal((await after.findOneOrFail({ where: { number: 'a' } })).notes, { pulse: 60 });
    await rejects(after.create({ number: 'b' }), UniqueViolationError);
  },
};
