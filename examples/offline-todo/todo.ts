import { access, Allow, column, createdAt, createdBy, generated, id, maxlength, Model, model } from 'decorm';
import { required, trim, version } from 'decorm';

/** The one class for the server, the API and the page. */
@model({ name: 'Todo' })
@access(Allow.owner('ownerId'))
export class Todo extends Model {
  @id() @generated('uuid') id!: string;
  @trim() @required('Say what is to be done') @maxlength(80, 'Keep it to 80 characters') title!: string;
  @column('boolean', { default: false }) done!: boolean;
  @createdBy() @column('string') ownerId!: string;
  @createdAt() createdAt!: Date;
  @version() version!: number;
}
