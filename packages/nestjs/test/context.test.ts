import { setTimeout as pause } from 'node:timers/promises';
import { Body, Controller, Get, Injectable, Module, Post, Req, UseGuards } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { access, Allow, column, Context, createdBy, Database, generated, id, Model, model, Repository } from 'decorm';
import { tenant, Transaction, transactional, withoutAccessRules } from 'decorm';
import { DecormModule, InjectRepository } from 'decorm/nestjs';
import { sandbox } from 'decorm/testing';
import { create, listen, root, serve } from './app';

@model()
@access(Allow.owner('authorId'))
class Note extends Model {
  @id() @generated('increment') id!: number;
  @createdBy() @column('integer') authorId!: number;
}

@model()
class Project extends Model {
  @id() @generated('increment') id!: number;
  @tenant() @column('string') company!: string;
}

@Injectable()
class SignIn {
  async canActivate(execution) {
    const request = execution.switchToHttp().getRequest();
    const id = Number(request.headers['x-user']);
    await pause(id % 7 || 0);
    if (id) request.user = { id };
    request.company = request.headers['x-company'];
    return true;
  }
}

@Injectable()
class Counts {
  constructor(@InjectRepository(Note) readonly notes: Repository<Note>) {}
  async canActivate(execution) {
    execution.switchToHttp().getRequest().inGuard = await this.notes.pluck('authorId');
    return true;
  }
}

const ambient = () => ({
  user: Context.current?.get('user'),
  locale: Context.current?.get('locale'),
  inTransaction: Transaction.current !== undefined,
});
let kept: Context | undefined;

@Controller()
class Api {
  constructor(
    @InjectRepository(Note) readonly notes: Repository<Note>,
    @InjectRepository(Project) readonly projects: Repository<Project>,
  ) {}

  @Post('notes')
  async write() {
    await pause(3);
    return this.notes.create({});
  }

  @Get('notes')
  @UseGuards(Counts)
  async read(@Req() { inGuard, inMiddleware }) {
    kept = Context.current;
    return { inGuard, inMiddleware, authors: await this.notes.pluck('authorId'), ...ambient() };
  }

  @Post('projects')
  @transactional()
  async start(@Body() { fails }) {
    const project = await this.projects.create({});
    if (fails) await this.projects.read(-1);
    return project;
  }
}

const metadata = (options = {}) => ({
  imports: [root(options), DecormModule.forFeature([Note, Project])],
  controllers: [Api],
  providers: [{ provide: APP_GUARD, useClass: SignIn }],
});
const as = (id: number) => ({ 'x-user': String(id) });

test('requests at once each have the user that a guard set, in later guards and in the controller', async () => {
  const { call } = await serve(metadata(), (app) => app.setGlobalPrefix('api'));
  const ids = Array.from({ length: 60 }, (_, index) => index + 1);
  const written = await Promise.all(ids.map((id) => call('/api/notes', {}, as(id))));
  expect(written.map(({ body }) => body.authorId)).toEqual(ids);
  const read = await Promise.all(ids.map((id) => call('/api/notes', undefined, as(id))));
  expect(read.map(({ body }) => [body.inGuard, body.authors])).toEqual(ids.map((id) => [[id], [id]]));
  // On a connection that one of them has used.
  expect((await call('/api/notes')).body).toEqual({ inGuard: [], authors: [], inTransaction: false });
});

test.each([
  ['NestFactory', () => create(metadata())],
  ['a testing module', async () => (await Test.createTestingModule(metadata()).compile()).createNestApplication()],
])('a request has nothing of whoever started the server, from %s', async (_name, make) => {
  const app = await make();
  app.use((request, _response, next) => ((request.inMiddleware = ambient()), next()));
  await app.init();
  const db = app.get(Database);
  await Context.run({ user: 1, locale: 'fr' }, async () => {
    await db.repository(Note).create({});
    const { call } = await withoutAccessRules(() => db.transaction(() => listen(app)));
    const inMiddleware = { inTransaction: false };
    expect((await call('/notes')).body).toEqual({ inGuard: [], authors: [], inTransaction: false, inMiddleware });
  });
});

test.each(['app', 'module'])("%s middleware that goes on in another request's flow swaps no users", async (owner) => {
  const waiting: (() => void)[] = [];
  const inPairs = (_request, _response, next) => waiting.push(next) === 2 && waiting.splice(0).forEach((go) => go());
  @Module(metadata())
  class Pairing {
    configure(consumer) {
      if (owner === 'module') consumer.apply(inPairs).forRoutes(Api);
    }
  }
  const { call } = await serve({ imports: [Pairing] }, (app) => owner === 'app' && app.use(inPairs));
  await Promise.all([1, 2].map((id) => call('/notes', {}, as(id))));
  const read = await Promise.all([1, 2].map((id) => call('/notes', undefined, as(id))));
  expect(read.map(({ body }) => [body.inGuard, body.authors])).toEqual([1, 2].map((id) => [[id], [id]]));
});

test("the app's own Context.run adds to the request's", async () => {
  const withLocale = (_request, _response, next) => Context.run({ locale: 'de' }, next);
  const { call } = await serve(metadata(), (app) => app.use(withLocale));
  await call('/notes', {}, as(4));
  expect((await call('/notes', undefined, as(4))).body).toMatchObject({ inGuard: [4], user: { id: 4 }, locale: 'de' });
});

test("a request's Context still names its user elsewhere", async () => {
  const { app, call } = await serve(metadata());
  await call('/notes', undefined, as(5));
  expect((await app.get(Api).notes.create({}, kept)).authorId).toBe(5);
});

test('`context` gives a tenant, and @transactional undoes a failed request', async () => {
  const { app, call } = await serve(metadata({ context: ({ company }) => ({ tenant: company }) }));
  expect((await call('/projects', {}, { 'x-company': 'acme' })).body.company).toBe('acme');
  expect((await call('/projects', { fails: true }, { 'x-company': 'bolt' })).status).toBe(404);
  expect((await call('/projects', {})).status).toBe(403);
  expect(await withoutAccessRules(() => app.get(Api).projects.pluck('company'))).toEqual(['acme']);
});

test.each([async () => ({ user: 1 }), () => 'ada'])('a `context` that gives no values fails: %p', async (context) => {
  const { call } = await serve(metadata({ context }));
  expect(await call('/notes', {})).toMatchObject({ status: 500, body: { code: 'MODEL_DEFINITION' } });
});

test("a server that is started in a test's sandbox writes there", async () => {
  const app = await (await create(metadata())).init();
  await sandbox(app.get(Database), async () => {
    const { call } = await listen(app);
    expect((await call('/notes', {}, as(1))).status).toBe(201);
  });
  expect(await withoutAccessRules(() => app.get(Api).notes.count())).toBe(0);
});
