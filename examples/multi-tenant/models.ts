import { access, Allow, belongsTo, column, createdBy, deletedAt, encrypted, generated, hasMany, id } from 'decorm';
import { Model, model, type Related, required, tenant, unique } from 'decorm';

const admin = Allow.role('admin');

@model({ table: false })
class CompanyRecord extends Model {
  @id() @generated('uuid') id!: string;
  @tenant() @column('string') company!: string;
  @createdBy() @required() @column('string') author!: string;
  @deletedAt() deletedAt!: Date | null;
}

@model()
@access({ read: Allow.authenticated, write: admin, delete: admin })
export class Customer extends CompanyRecord {
  @required() @unique() @column('string') name!: string;
  @access(admin) @encrypted({ searchable: true }) @column('string') account?: string;
  @hasMany(() => Ticket) tickets?: Ticket[];
}

@model()
@access(Allow.anyOf(admin, Allow.owner('author')))
export class Ticket extends CompanyRecord {
  @required() @column('string') title!: string;
  @belongsTo(() => Customer, { onDelete: 'cascade' }) customer?: Related<Customer>;
  customerId?: string;
}
