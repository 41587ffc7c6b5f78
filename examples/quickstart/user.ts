import {
  column,
  type Context,
  createdAt,
  type Database,
  email,
  generated,
  hash,
  id,
  lowercase,
  minlength,
  Model,
  model,
  onCreate,
  Repository,
  required,
  unique,
  version,
} from 'decorm';

// Handlers run before validation, so the email may still be missing or wrong here.
function makeHandle(_context: Context, _data: unknown, _key: string, user: User): void {
  user.handle ??= `@${String(user.email).split('@')[0]}`;
}

@model({ table: 'quickstart_user' })
export class User extends Model {
  @id() @generated('increment') id!: number;
  @required() @unique() @lowercase() @email() email!: string;
  @required() @minlength(8) @hash() password!: string;
  @column('string') @onCreate(makeHandle) handle!: string;
  @column('string') bio?: string;
  @version() version!: number;
  @createdAt() createdAt!: Date;
}

export class UserRepository extends Repository<User> {
  constructor(db: Database) {
    super(User, db);
  }

  byEmail(address: string): Promise<User | undefined> {
    return this.findOne({ where: { email: address.toLowerCase() } });
  }
}
