import {
  belongsTo,
  column,
  createdAt,
  generated,
  id,
  min,
  Model,
  model,
  type Related,
  required,
  version,
} from 'decorm';

@model()
export class Account extends Model {
  @id() @generated('increment') id!: number;
  /** In cents. Whichever way it is written, it cannot go below zero. */
  @required() @min(0, 'the account does not hold that much') @column('integer') balance!: number;
  @version() version!: number;
}

@model()
export class Transfer extends Model {
  @id() @generated('increment') id!: number;
  /** The caller's own name for it, by which it can be looked for when the outcome is unknown. */
  @required() @column('string') reference!: string;
  @required() @min(1) @column('integer') amount!: number;
  @required() @belongsTo(() => Account) from?: Related<Account>;
  @required() @belongsTo(() => Account) to?: Related<Account>;
  fromId!: number;
  toId!: number;
  @createdAt() madeAt!: Date;
}
