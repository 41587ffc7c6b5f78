import { access, Allow, column, createdAt, createdBy, email, generated, hash, hidden, id, lowercase } from 'decorm';
import { maxlength, minlength, Model, model, required, trim, unique, version } from 'decorm';

@model()
@access({ create: Allow.all, read: Allow.owner('id') })
export class Account extends Model {
  @id() @generated('increment') id!: number;
  @required() @unique() @trim() @lowercase() @email() email!: string;
  @required() @minlength(8) @hash() password!: string;
}

@model()
export class Session extends Model {
  /** The token's digest, so that a copy of the table signs nobody in. */
  @id() @hidden() @column('string') digest!: string;
  @required() @column('integer') accountId!: number;
}

@model({ order: { id: 'asc' } })
@access(Allow.owner('authorId'))
export class Note extends Model {
  @id() @generated('increment') id!: number;
  @required() @trim() @maxlength(80) @column('string') title!: string;
  @column('timestamp') dueAt?: Date;
  @createdBy() @column('integer') authorId!: number;
  @createdAt() createdAt!: Date;
  @version() version!: number;
}
