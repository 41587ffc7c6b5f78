import { Body, Controller, Get, Param, ParseArrayPipe, Post, Query, ValidationPipe } from '@nestjs/common';
import { Exclude, Type } from 'class-transformer';
import { getMetadataStorage, IsInt, IsOptional, IsString, Max } from 'class-validator';
import { belongsTo, column, email, embedded, extras, generated, hash, id, minlength, Model, model } from 'decorm';
import { onCreate, Repository, required, trim, validate, verifyHash, version } from 'decorm';
import { DecormModule, InjectRepository } from 'decorm/nestjs';
import { root, serve } from './app';

@model({ table: false })
class Address extends Model {
  @required() @column('string') city!: string;
}

@model()
class Team extends Model {
  @id() @generated('increment') id!: number;
  @column('timestamp') since?: Date;
}

@model()
class User extends Model {
  @id() @generated('increment') id!: number;
  @required() @trim() @email() email!: string;
  @required() @minlength(8) @hash({ cost: 4 }) password!: string;
  @IsOptional() @Type(() => Number) @IsInt() @Max(5) stars?: number;
  @Exclude() @IsOptional() @IsString() remark?: string;
  @column('string') role = 'member';
  @column('timestamp') bornAt?: Date;
  @column('bigint') points?: bigint;
  @validate(async (nick, user: User) => !user.email.startsWith(nick) || 'nick gives the address away')
  @column('string')
  nick?: string;
  @embedded(() => Address) address?: Address;
  @belongsTo(() => Team) team?: Team;
  teamId?: number;
  @version() version!: number;
}

@model({ table: false })
class Search extends Model {
  @column('integer') page?: number;
  @column('boolean') all?: boolean;
  @extras() rest?: object;
}

@model({ table: false })
class Article extends Model {
  @required() @column('string') title!: string;
  @required() @column('string') slug!: string;
  @onCreate()
  makeSlug() {
    this.slug ??= this.title;
  }
}

class PlainDto {
  @IsInt() count!: number;
}

let received: any;
const accept = (value) => ((received = value), {});

@Controller()
class Api {
  constructor(@InjectRepository(User) readonly users: Repository<User>) {}

  @Post('users') create(@Body() user: User) {
    return this.users.create((received = user));
  }
  @Post('users/1') patch(@Body() changes: User) {
    return this.users.patch(1, changes);
  }
  @Post('echo') echo(@Body() user: User) {
    return accept(user);
  }
  @Post('many') many(@Body(new ParseArrayPipe({ items: User, whitelist: true })) users: User[]) {
    return accept(users);
  }
  @Post('articles') article(@Body() article: Article) {
    return accept(article);
  }
  @Post('plain') plain(@Body() dto: PlainDto) {
    return accept(dto);
  }
  @Get('search') search(@Query() search: Search) {
    return accept(search);
  }
  @Get('teams/:id') team(@Param('id', { transform: (id) => new Team({ id: Number(id) }) }) team: Team) {
    return team;
  }
}

const under = (...options) =>
  serve({ imports: [root(), DecormModule.forFeature([User, Team])], controllers: [Api] }, (app) =>
    app.useGlobalPipes(...options.map((one) => new ValidationPipe(one))),
  );
const least = { email: 'ada@example.com', password: 'correct horse' };
const bornAt = '1990-01-02T03:04:05.000Z';

describe.each([
  {},
  { whitelist: true },
  { whitelist: true, forbidNonWhitelisted: true },
  { transform: true },
  { transform: true, whitelist: true, forbidNonWhitelisted: true },
])('under %j', (options: any) => {
  test('a valid body is stored with all its fields', async () => {
    const { app, call } = await under(options);
    const shown = { bornAt, points: '9007199254740993', nick: 'countess', address: { city: 'London' } };
    const hidden = { password: least.password, remark: 'kept' };
    const body = { email: ' ada@example.com ', stars: '4', team: { since: bornAt }, ...shown, ...hidden };
    const response = await call('/users', body);
    expect(response).toMatchObject({ status: 201, body: { ...shown, email: least.email, stars: 4, role: 'member' } });
    expect(Object.keys(response.body).filter((key) => key in hidden)).toEqual([]);
    expect(received instanceof User).toBe(options.transform === true);
    const stored = await app.get(Api).users.read(1, { include: { team: true } });
    expect([stored.remark, stored.team?.since]).toEqual(['kept', new Date(bornAt)]);
    expect(await verifyHash(stored, 'password', least.password)).toBe(true);
  });

  test("Decorm's rules and class-validator's answer together", async () => {
    const { call } = await under(options);
    const { status, body } = await call('/echo', { email: 'ada', stars: 6, bornAt: 'soon', nick: 'a', address: {} });
    expect(status).toBe(400);
    expect(body.message.sort()).toEqual([
      'address.city is required',
      expect.stringMatching(/^bornAt must be/),
      'email must be an email address',
      'nick gives the address away',
      'password is required',
      'stars must not be greater than 5',
    ]);
  });

  test('an undeclared key never reaches the controller', async () => {
    const { call } = await under(options);
    const { status, body } = await call('/echo', { ...least, admin: true, address: { city: 'Bath', zip: 1 } });
    if (options.whitelist && !options.forbidNonWhitelisted) {
      expect([status, received.admin, { ...received.address }]).toEqual([201, undefined, { city: 'Bath' }]);
    } else {
      expect([status, body.message]).toEqual([400, [expect.stringMatching(/admin/), expect.stringMatching(/zip/)]]);
    }
  });

  test('a list is no body for a model, and nor are rows that nest without end', async () => {
    const { call } = await under(options);
    expect(await call('/echo', [least])).toMatchObject({ status: 400, body: { message: ['body must be an object'] } });
    const deep = JSON.parse(`${'{"a":'.repeat(2000)}1${'}'.repeat(2000)}`);
    expect((await call('/echo', { ...least, nick: deep })).status).toBe(400);
  });
});

test.each([[{}], [{ transform: true }], [{ transform: true }, { transform: true }]])(
  'a partial body is judged by what it has, and an initialiser overwrites nothing: %j',
  async (...pipes) => {
    const { app, call } = await under(
      ...pipes.map((one) => ({ ...one, skipMissingProperties: true, whitelist: true })),
    );
    await app.get(Api).users.create({ ...least, role: 'admin' });
    const patch = (body) => call('/users/1', body);
    expect((await patch({ nick: 'countess' })).body).toMatchObject({ nick: 'countess', role: 'admin' });
    expect((await patch({ email: 'ada' })).status).toBe(400);
    expect(await patch({ nick: 'ada' })).toMatchObject({ status: 422, body: { errors: { nick: expect.any(Object) } } });
    expect((await patch({ nick: 'lady', version: 1 })).status).toBe(409);
  },
);

test('a key in the body passes the whitelist, and a version does not set the first', async () => {
  const { call } = await under({ whitelist: true });
  expect((await call('/users', { ...least, id: 70, version: 9 })).body).toMatchObject({ id: 70, version: 1 });
});

test('a field that a handler may fill can be left out', async () => {
  const { call } = await under({});
  expect((await call('/articles', { title: 'Tea' })).status).toBe(201);
  expect((await call('/articles', { title: 7 })).status).toBe(400);
});

test("the pipe's options shape the refusal", async () => {
  const body = { ...least, address: {} };
  expect((await (await under({ errorHttpStatusCode: 422 })).call('/echo', body)).status).toBe(422);
  const exceptionFactory = jest.fn(() => new Error('Refused.'));
  await (await under({ exceptionFactory })).call('/echo', body);
  const city = { property: 'city', children: [], constraints: { required: 'city is required' } };
  expect(exceptionFactory).toHaveBeenCalledWith([{ property: 'address', children: [city] }]);
});

test('lists, query strings, keys in the path and other DTOs work beside', async () => {
  const { call } = await under({ whitelist: true, transformOptions: { enableImplicitConversion: true } });
  await call('/many', [{ ...least, admin: true }]);
  expect(received).toEqual([new User(least)]);
  await call('/search?page=2&all=false&q=tea');
  expect(received).toEqual({ page: 2, all: false, q: 'tea' });
  expect((await call('/teams/3')).body).toEqual({ id: 3 });
  expect((await call('/plain', { count: 1.5 })).body.message).toEqual(['count must be an integer number']);
});

test('class-validator is told nothing, so writes have no more to run', async () => {
  const known = () => [...(getMetadataStorage() as any).validationMetadatas.values()].flat();
  await (await under({ whitelist: true })).call('/users', least);
  expect([...new Set(known().map(({ propertyName }) => propertyName))]).toEqual(['stars', 'remark', 'count']);
});
