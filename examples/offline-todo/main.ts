import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'decorm/connect';
import { createHandler, toNodeListener } from 'decorm/http';
import { buildPage } from './build-page';
import { Todo } from './todo';

const { PORT = '3000', DATABASE_URL = `sqlite:${join(tmpdir(), 'decorm-offline-todo.db')}` } = process.env;

async function main(): Promise<void> {
  const db = await connect(DATABASE_URL, { models: [Todo], changeLog: [Todo] });
  await db.syncSchema();
  // A real app takes the user from the request's session.
  const api = toNodeListener(createHandler(db, { models: [Todo], basePath: '/api', context: () => ({ user: 'me' }) }));
  const files = await buildPage();

  const server = createServer((request, response) => {
    const file = files.get(request.url ?? '');
    if (file) response.writeHead(200, { 'content-type': `${file.type}; charset=utf-8` }).end(file.text);
    else api(request, response);
  });
  server.listen(Number(PORT), '127.0.0.1', () => {
    const { port } = server.address() as AddressInfo;
    console.log(`Open http://127.0.0.1:${port}/ in two browsers. Stop this server, edit in both, and start it again.`);
  });
}

void main();
