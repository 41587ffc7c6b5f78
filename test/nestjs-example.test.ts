import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { temporaryPostgres } from './support/backends';
import { ROOT } from './support/project';

async function start(DATABASE_URL: string) {
  const child = spawn(process.execPath, ['--import=tsx', '--conditions=decorm-source', 'examples/nestjs/main.ts'], {
    cwd: ROOT,
    env: { ...process.env, PORT: '0', DATABASE_URL },
  });
  const exit = once(child, 'exit');
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  const url = await new Promise<string>((resolve, reject) => {
    child.stdout.on('data', (text) => {
      const [found] = /http:\/\/127\.0\.0\.1:\d+/.exec((output += text)) ?? [];
      if (found) resolve(found);
    });
    void exit.then(() => reject(new Error(output)));
  });
  return { url, stop: () => (child.kill('SIGTERM'), exit), output: () => output };
}

describe.each([
  ['SQLite', async () => ''],
  ['PostgreSQL', temporaryPostgres],
])('the NestJS example on %s', (_name, databaseUrl) => {
  let app: Awaited<ReturnType<typeof start>>;
  beforeEach(async () => (app = await start(await databaseUrl())));
  afterEach(() => app?.stop());

  async function call(method: string, path: string, token?: string, body?: object) {
    const headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) };
    const response = await fetch(app.url + path, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: (await response.json()) as any };
  }
  const signUp = (email: string, password = 'correct horse') => call('POST', '/accounts', '', { email, password });

  test('signs up and in, and shows no password', async () => {
    const { status, body } = await signUp(' Ada@Example.com ');
    expect([status, body.account]).toEqual([201, { id: expect.any(Number), email: 'ada@example.com' }]);
    expect(await signUp('ada@example.com')).toMatchObject({ status: 409, body: { fields: ['email'] } });
    expect(await signUp('ada', 'short')).toMatchObject({
      status: 400,
      body: { message: ['email must be an email address', 'password must have at least 8 characters'] },
    });
    const signIn = (password) => call('POST', '/sessions', '', { email: 'ADA@example.com', password });
    expect((await signIn('wrong horse')).status).toBe(401);
    expect((await call('GET', '/notes', (await signIn('correct horse')).body.token)).status).toBe(200);
    expect((await call('GET', '/notes')).status).toBe(401);
  });

  test('keeps each note to its author, who chooses neither its key nor its version', async () => {
    const [{ body: bo }, { body: cy }] = [await signUp('bo@example.com'), await signUp('cy@example.com')];
    const dueAt = '2030-01-02T03:04:05.000Z';
    const forged = { id: 900, version: 9, authorId: cy.account.id };
    const { body: note } = await call('POST', '/notes', bo.token, { title: ' Tea ', dueAt, ...forged });
    expect(note).toMatchObject({ id: 1, version: 1, authorId: bo.account.id, title: 'Tea', dueAt });

    expect((await call('GET', '/notes', cy.token)).body).toEqual([]);
    for (const method of ['GET', 'DELETE']) expect((await call(method, '/notes/1', cy.token)).status).toBe(404);
    const patch = (changes) => call('PATCH', '/notes/1', bo.token, changes);
    expect((await patch({ dueAt: null, version: 1 })).body).toMatchObject({ title: 'Tea', dueAt: null, version: 2 });
    expect(await patch({ title: 'Late', version: 1 })).toMatchObject({ body: { code: 'VERSION_CONFLICT' } });
    expect((await patch({ colour: 'red' })).body.message).toEqual(['property colour should not exist']);
    expect((await call('DELETE', '/notes/1', bo.token)).status).toBe(200);
  });

  test('ends on SIGTERM, with nothing to complain of', async () => {
    expect(await app.stop()).toEqual([null, 'SIGTERM']);
    expect(app.output().trim().split('\n')).toHaveLength(1);
  });
});
