import { column, Context, Database, generated, id, Model, model, Op, required, version } from 'decorm';
import { memory } from 'decorm/memory';
import { AuditEntry, audited } from './audited';

@model()
@audited({ ignore: ['id', 'version'] })
class Product extends Model {
  @id() @generated('increment') id!: number;
  @required() @column('string') name!: string;
  @column('decimal', { precision: 8, scale: 2 }) price!: string;
  @version() version!: number;
}

async function main(): Promise<void> {
  const db = new Database({ adapter: memory(), models: [Product, AuditEntry] });
  Database.setDefault(db);
  await db.syncSchema();
  const products = db.repository(Product);

  await Context.run({ user: 'buyer' }, () => products.create({ name: 'Tea', price: '3.50' }));
  await Context.run({ user: 'pricing' }, () => products.updateWhere(Op.all, { price: Op.increment('0.25') }));
  await db
    .transaction(async () => {
      await products.patch(1, { name: 'Coffee' });
      throw new Error('Rolled back, and its audit entry with it.');
    })
    .catch(() => undefined);
  await products.delete(1, new Context({ user: 'buyer' }));

  for (const { actor, operation, subject, changes } of await db.repository(AuditEntry).find()) {
    console.log(actor, operation, subject, JSON.stringify(changes));
  }
}

void main();
