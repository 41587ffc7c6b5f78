import { createHash, randomBytes } from 'node:crypto';
import { type CanActivate, Controller, type ExecutionContext, Inject, Injectable, Module, Post } from '@nestjs/common';
import { UnauthorizedException } from '@nestjs/common';
import { type Database, Repository, transactional, verifyHash, withoutAccessRules } from 'decorm';
import { DecormModule, InjectRepository } from 'decorm/nestjs';
import { BodyOf } from './body';
import { Account, Session } from './models';

const digestOf = (token: string): string => createHash('sha256').update(token).digest('hex');

export class SessionRepository extends Repository<Session> {
  constructor(db: Database) {
    super(Session, db);
  }

  async open(accountId: number): Promise<string> {
    const token = randomBytes(32).toString('base64url');
    await this.create({ digest: digestOf(token), accountId });
    return token;
  }

  byToken(token: string): Promise<Session | undefined> {
    return this.findById(digestOf(token));
  }
}

/** Sets `request.user`, as a passport guard does. From then on the access rules go by it. */
@Injectable()
export class SignedIn implements CanActivate {
  constructor(@Inject(SessionRepository) private readonly sessions: SessionRepository) {}

  async canActivate(execution: ExecutionContext): Promise<boolean> {
    const request = execution.switchToHttp().getRequest<{ headers: { authorization?: string }; user?: object }>();
    const session = await this.sessions.byToken(request.headers.authorization?.replace(/^Bearer /, '') ?? '');
    if (!session) throw new UnauthorizedException();
    request.user = { id: session.accountId };
    return true;
  }
}

@Injectable()
class AccountsService {
  constructor(
    @InjectRepository(Account) private readonly accounts: Repository<Account>,
    @Inject(SessionRepository) private readonly sessions: SessionRepository,
  ) {}

  @transactional()
  async signUp(email: string, password: string): Promise<{ account: Account; token: string }> {
    const account = await this.accounts.create({ email, password });
    return { account, token: await this.sessions.open(account.id) };
  }

  async signIn(email: string, password: string): Promise<{ token: string }> {
    const account = await withoutAccessRules(() => this.accounts.findOne({ where: { email } }));
    if (!account || !(await verifyHash(account, 'password', password))) throw new UnauthorizedException();
    return { token: await this.sessions.open(account.id) };
  }
}

@Controller()
class AccountsController {
  constructor(@Inject(AccountsService) private readonly accounts: AccountsService) {}

  @Post('accounts')
  signUp(@BodyOf(Account) { email, password }: Account): Promise<object> {
    return this.accounts.signUp(email, password);
  }

  // With `transform` the address arrives trimmed and in lower case, as it is stored.
  @Post('sessions')
  signIn(@BodyOf(Account, { transform: true }) { email, password }: Account): Promise<object> {
    return this.accounts.signIn(email, password);
  }
}

const repositories = DecormModule.forFeature([Account, SessionRepository]);

@Module({
  imports: [repositories],
  controllers: [AccountsController],
  providers: [AccountsService],
  exports: [repositories],
})
export class AccountsModule {}
