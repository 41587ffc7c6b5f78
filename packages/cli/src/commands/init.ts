import { existsSync } from 'node:fs';
import type { Command } from '../command';
import { CONFIG_NAMES } from '../config';
import { importExtensionIn, refuseExisting, writeFiles } from '../new-files';

const MODEL = `import { column, createdAt, email, generated, id, Model, model, required, unique, version } from 'decorm';

@model()
export class User extends Model {
  @id() @generated('increment') id!: number;
  @required() @unique() @email() email!: string;
  @column('string') name?: string | null;
  @createdAt() createdAt!: Date;
  @version() version!: number;
}
`;

const configOf = (modelPath: string): string => `import { User } from './${modelPath}';

export default {
  // postgres://user:password@host/database, or sqlite:path
  url: process.env.DATABASE_URL ?? 'sqlite:app.db',
  models: [User],
  migrations: 'migrations',
};
`;

const ADVICE = `In tsconfig.json, compilerOptions needs:

  "target": "ES2022",             or later
  "experimentalDecorators": true, to use class-validator's or class-transformer's decorators
  "emitDecoratorMetadata": true   with that, so that a field's type can be left out of @column()

Then:

  npm install better-sqlite3@12   unless you use PostgreSQL
  npx decorm migrate generate init
  npx decorm migrate up`;

export const initCommand: Command = {
  name: 'init',
  summary: 'Write a config and a first model.',
  flags: {},
  async run() {
    const stem = `${existsSync('src') ? 'src/' : ''}models/user`;
    const files = new Map([
      [`${stem}.ts`, MODEL],
      ['decorm.config.ts', configOf(stem + importExtensionIn('.'))],
    ]);
    refuseExisting([...CONFIG_NAMES, ...files.keys()], 'Move it away to start afresh.');
    await writeFiles(files);
    return { text: `Wrote ${[...files.keys()].join(' and ')}.\n\n${ADVICE}` };
  },
};
