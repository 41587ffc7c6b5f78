// Private notes behind a sign-in: npx tsx --conditions=decorm-source examples/nestjs/main.ts
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { connect } from 'decorm/connect';
import { DecormModule } from 'decorm/nestjs';
import { AccountsModule } from './accounts';
import { NotesModule } from './notes';

@Module({
  imports: [
    DecormModule.forRootAsync({
      useFactory: async () => ({
        database: await connect(process.env.DATABASE_URL || 'sqlite::memory:'),
        syncSchema: true,
      }),
    }),
    AccountsModule,
    NotesModule,
  ],
})
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
  app.enableShutdownHooks();
  await app.listen(process.env.PORT || 3000, '127.0.0.1');
  console.log(`Listening on ${await app.getUrl()}. Begin with POST /accounts { email, password }.`);
}

void main();
