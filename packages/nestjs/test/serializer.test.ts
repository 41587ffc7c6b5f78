import { ClassSerializerInterceptor, Controller, Get, SerializeOptions } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Exclude, Expose } from 'class-transformer';
import { belongsTo, column, Database, embedded, generated, hash, hidden, id, Model, model } from 'decorm';
import { root, serve } from './app';

class Card {
  @column('string') brand?: string;
  @hidden() @column('string') number?: string;
}

@model()
class User extends Model {
  @id() @generated('increment') id!: number;
  @hash({ cost: 4 }) password?: string;
  @Expose({ name: 'pin' }) @hidden() @column('string') code?: string;
  @Exclude() @column('string') remark?: string;
  @Expose({ groups: ['admin'] }) @column('string') grade?: string;
  @column('bigint') points?: bigint;
  @column('bytes') avatar?: Uint8Array;
  @column('timestamp') bornAt?: Date;
  @embedded(() => Card, { map: true }) cards?: Record<string, Card>;
  @belongsTo(() => User) boss?: User;
  bossId?: number;
}

const secrets = { password: 'secret', code: 'secret', remark: 'secret', grade: 'secret' };
const values = {
  ...secrets,
  points: 2n ** 60n,
  avatar: Uint8Array.of(1, 2),
  bornAt: new Date(0),
  cards: { own: { brand: 'Visa', number: 'secret' } },
  boss: secrets,
};
let result: unknown;

@Controller()
class Api {
  @Get() any() {
    return result;
  }
  @Get('admin') @SerializeOptions({ groups: ['admin'] }) admin() {
    return result;
  }
  @Get('typed') @SerializeOptions({ type: User }) typed() {
    return result;
  }
}

const interceptor = { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor };
const start = (providers) => serve({ imports: [root({ models: [User] })], controllers: [Api], providers });

test.each([
  ['alone', []],
  ['under ClassSerializerInterceptor', [interceptor]],
])('a model is sent as its JSON, loaded or new, %s', async (_name, providers) => {
  const { app, call } = await start(providers);
  const stored = await app.get(Database).repository(User).create(values);
  for (const user of [stored, new User(values)]) {
    for (result of [user, [user], { items: [user], total: 1 }]) {
      const { body } = await call('/');
      expect(body).toEqual(JSON.parse(JSON.stringify(result)));
      expect(JSON.stringify(body)).not.toMatch(/secret|password/);
    }
  }
});

test("the interceptor's groups and type still hold, and show no hidden field", async () => {
  const { call } = await start([interceptor]);
  result = new User({ id: 1, ...secrets });
  expect((await call('/admin')).body).toEqual({ id: 1, grade: 'secret' });
  result = [{ id: 1, ...secrets }];
  expect((await call('/typed')).body).toEqual([{ id: 1 }]);
});
