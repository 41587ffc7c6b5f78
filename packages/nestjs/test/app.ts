import { type INestApplication, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { memory } from 'decorm/memory';
import { DecormModule } from 'decorm/nestjs';

const apps: INestApplication[] = [];
afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));

export const root = (options = {}) => DecormModule.forRoot({ adapter: memory(), syncSchema: true, ...options });

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class TestModule {}
  return TestModule;
}

export function create(metadata: ModuleMetadata) {
  return NestFactory.create(moduleOf(metadata), { logger: false, abortOnError: false, forceCloseConnections: true });
}

/** Serves the app on loopback until the test ends. */
export async function listen(app: INestApplication) {
  apps.push(app);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const call = async (path: string, body?: unknown, headers = {}) => {
    const response = await fetch(url + path, {
      method: body === undefined ? 'GET' : 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
    });
    return { status: response.status, body: (await response.json()) as any };
  };
  return { app, call };
}

export async function serve(metadata: ModuleMetadata, prepare?: (app: INestApplication) => unknown) {
  const app = await create(metadata);
  prepare?.(app);
  return listen(app);
}
