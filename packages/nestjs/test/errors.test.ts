import { Catch, Controller, Get, Logger, UseGuards } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { ConnectionError, ForbiddenError, MigrationError, NotFoundError, QueryError, TransactionError } from 'decorm';
import { UniqueViolationError, ValidationError } from 'decorm';
import { DecormExceptionFilter } from 'decorm/nestjs';
import { root, serve } from './app';

let failure: unknown;

@Controller()
class Api {
  @Get()
  fail() {
    throw failure;
  }

  @Get('guarded')
  @UseGuards({ canActivate: () => Promise.reject(failure) })
  guarded() {}
}

const logged = jest.spyOn(Logger.prototype, 'error');
const metadata = () => ({ imports: [root()], controllers: [Api] });
beforeEach(() => logged.mockClear());

function filterOf(...errors) {
  @Catch(...errors)
  class Own {
    catch(_error, host) {
      host.switchToHttp().getResponse().status(418).json({});
    }
  }
  return Own;
}

const errors = { name: { required: 'name is required' } };

test.each([
  [new ValidationError('Invalid.', { errors, index: 2 }), { statusCode: 422, code: 'VALIDATION', errors, index: 2 }],
  [new UniqueViolationError('Taken.', { fields: ['a'] }), { statusCode: 409, code: 'UNIQUE_VIOLATION', fields: ['a'] }],
  [new NotFoundError('Missing.'), { statusCode: 404, code: 'NOT_FOUND' }],
  [new ForbiddenError('Denied.'), { statusCode: 403, code: 'FORBIDDEN' }],
])("a caller's mistake is told, from a controller or a guard: %s", async (error, body) => {
  const { call } = await serve(metadata());
  failure = error;
  for (const path of ['/', '/guarded'])
    expect(await call(path)).toEqual({ status: body.statusCode, body: { ...body, message: error.message } });
  expect(logged).not.toHaveBeenCalled();
});

test.each([
  [new MigrationError('secret'), 500],
  [new ConnectionError('secret'), 503],
  [new TransactionError('secret', { retryable: true }), 500],
  [new QueryError('secret', { cause: new Error('secret') }), 400],
])('what is internal goes to the log alone: %s', async (error, status) => {
  const { call } = await serve(metadata());
  failure = error;
  const response = await call('/');
  expect(response).toMatchObject({ status, body: { code: error.code } });
  expect(JSON.stringify(response)).not.toContain('secret');
  expect(logged.mock.calls).toEqual([[error]]);
});

test("other errors are left to Nest, and the app's own filter comes first", async () => {
  const providers = [{ provide: APP_FILTER, useClass: filterOf(NotFoundError) }];
  const { call } = await serve({ ...metadata(), providers });
  const statuses: number[] = [];
  for (failure of [new NotFoundError('No.'), new ForbiddenError('No.'), new Error('No.')])
    statuses.push((await call('/')).status);
  expect(statuses).toEqual([418, 403, 500]);
});

test('the filter can be put before one that catches everything', async () => {
  const { call } = await serve(metadata(), (app) =>
    app.useGlobalFilters(new (filterOf())(), app.get(DecormExceptionFilter)),
  );
  const statuses: number[] = [];
  for (failure of [new NotFoundError('No.'), new Error('No.')]) statuses.push((await call('/')).status);
  expect(statuses).toEqual([404, 418]);
});
