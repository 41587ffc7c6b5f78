import { Global, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { column, Database, generated, id, Model, model, ModelDefinitionError, Repository } from 'decorm';
import { memory, MemoryRepository } from 'decorm/memory';
import { DecormModule, getRepositoryToken, InjectRepository } from 'decorm/nestjs';
import { create, moduleOf, root, serve } from './app';

@model()
class User extends Model {
  @id() @generated('increment') id!: number;
  @column('string') name?: string;
}

@model()
class Post extends Model {
  @id() @generated('increment') id!: number;
}

let constructed = 0;
class UserRepository extends Repository<User> {
  constructor(db: Database) {
    super(User, db);
    constructed++;
  }
}

@Injectable()
class Users {
  constructor(@InjectRepository(User) readonly repository: Repository<User>) {}
}

const usersModule = (entries) => moduleOf({ imports: [DecormModule.forFeature(entries)], providers: [Users] });

describe('repositories', () => {
  test("a model's is the backend's own, with its table made", async () => {
    const { app } = await serve({ imports: [root(), usersModule([User, Post])] });
    const { repository } = app.get(Users);
    expect(repository).toBeInstanceOf(MemoryRepository);
    expect(repository).toBe(app.get(Database).repository(User));
    expect((await repository.create({ name: 'Ada' })).id).toBe(1);
    expect(await app.get(Database).hasTable(Post)).toBe(true);
  });

  test.each([
    ['alone', () => [usersModule([UserRepository])]],
    ['beside its model', () => [usersModule([UserRepository, User])]],
    ['in a later module', () => [usersModule([User]), DecormModule.forFeature([UserRepository])]],
    ['twice', () => [usersModule([UserRepository]), DecormModule.forFeature([UserRepository])]],
  ])('an own class that is listed %s is made once, and stands for its model', async (_how, imports) => {
    constructed = 0;
    const { app } = await serve({ imports: [...imports(), root()] });
    expect(app.get(Users).repository).toBe(app.get(UserRepository));
    expect(app.get(Database).repository(User)).toBe(app.get(UserRepository));
    expect(constructed).toBe(1);
  });

  test('a class below a base class of the app stands for its model too', async () => {
    class Base<M extends object> extends MemoryRepository<M> {}
    class Deep extends Base<User> {
      constructor(db) {
        super(User, db);
      }
    }
    const { app } = await serve({ imports: [root(), usersModule([Deep])] });
    expect(app.get(Users).repository).toBeInstanceOf(Deep);
    expect(await app.get(Deep).count()).toBe(0);
  });

  test('a module that is loaded lazily gets its own', async () => {
    const { app } = await serve({ imports: [root()] });
    const loaded = await app.get(LazyModuleLoader).load(() => usersModule([UserRepository]));
    expect(loaded.get(Users).repository).toBeInstanceOf(UserRepository);
  });

  test('a mock takes the place of one by its token, which is by class and not by name', async () => {
    const mock = {};
    const providers = [Users, { provide: getRepositoryToken(User), useValue: mock }];
    expect((await Test.createTestingModule({ providers }).compile()).get(Users).repository).toBe(mock);

    @model({ name: 'User', table: 'other_user' })
    class Namesake extends Model {}
    expect(getRepositoryToken(Namesake)).not.toBe(getRepositoryToken(User));
  });
});

describe('forRootAsync', () => {
  @Injectable()
  class Config {
    readonly adapter = memory();
    async createDecormOptions() {
      return { adapter: this.adapter };
    }
  }
  const imports = [moduleOf({ providers: [Config], exports: [Config] })];

  test.each([
    ['useFactory', { imports, inject: [Config], useFactory: async ({ adapter }) => ({ adapter }) }],
    [
      'a database',
      { imports, inject: [Config], useFactory: ({ adapter }) => ({ database: new Database({ adapter }) }) },
    ],
    ['useClass', { useClass: Config }],
    ['useExisting', { imports, useExisting: Config }],
  ])('takes %s, and makes no tables unasked', async (_name, options) => {
    const { app } = await serve({ imports: [DecormModule.forRootAsync(options), usersModule([User])] });
    expect(app.get(Database).adapter).toBe(app.get(Config).adapter);
    expect(await app.get(Database).hasTable(User)).toBe(false);
  });
});

test('the Database is ready before the first hook and open until the last, also those of a global module', async () => {
  const counts: number[] = [];
  @Global()
  @Module({ imports: [DecormModule.forFeature([User])] })
  class Early {
    constructor(@InjectRepository(User) readonly users: Repository<User>) {}
    async onModuleInit() {
      counts.push((await this.users.create({})).id);
    }
    async onApplicationShutdown() {
      counts.push((await this.users.create({})).id);
    }
  }
  const app = await NestFactory.createApplicationContext(moduleOf({ imports: [Early, root()] }), { logger: false });
  const db = app.get(Database);
  await app.close();
  expect(counts).toEqual([1, 2]);
  await expect(db.ping()).rejects.toMatchObject({ code: 'CONNECTION' });
});

describe('bad input names its cause and its fix', () => {
  class Plain {}
  class Needy extends Repository<User> {
    constructor(
      db,
      readonly mailer,
    ) {
      super(User, db);
    }
  }
  const { forRoot, forRootAsync, forFeature } = DecormModule as any;
  const database = () => new Database({ adapter: memory() });

  test.each([
    [() => forRoot(), /needs \{ adapter/],
    [() => root({ syncShema: true }), /no option "syncShema". Did you mean "syncSchema"/],
    [() => root({ syncSchema: 'false' }), /syncSchema as true or false/],
    [() => root({ context: {} }), /context as a function/],
    [() => forRoot(database()), /as \{ database \}/],
    [() => forRoot({ database: Promise.resolve() }), /await it/],
    [() => forRoot({ database: database(), models: [] }), /cannot add `models`/],
    [() => forRootAsync(), /one of useFactory, useClass and useExisting/],
    [() => forRootAsync({ useClass: Plain, useExisting: Plain }), /one of useFactory/],
    [() => forRootAsync({ useFactroy: Plain }), /Did you mean "useFactory"/],
    [() => forFeature(User), /takes a list/],
    [() => forFeature([Plain]), /Plain is none. Put @model\(\)/],
    [() => forFeature([undefined]), /cycle of imports/],
    [() => forFeature([Needy]), /gives Needy only the Database.*own providers/],
    [() => InjectRepository(undefined as any), /@InjectRepository needs a model class/],
  ])('at once: %#', (attempt, message) => {
    expect(attempt).toThrow(ModelDefinitionError);
    expect(attempt).toThrow(message);
  });

  test.each([
    [() => [usersModule([User])], /Import DecormModule.forRoot/],
    [() => [root(), root()], /imported twice/],
    [() => [forRootAsync({ useFactory: () => undefined })], /factory needs \{ adapter/],
    [() => [forRootAsync({ useClass: Plain })], /Plain .* createDecormOptions/],
    [() => [root(), forFeature([UserRepository, class Rival extends UserRepository {}])], /and Rival are both/],
  ])('at start-up: %#', async (imports, message) => {
    await expect(create({ imports: imports() })).rejects.toThrow(message);
  });
});
