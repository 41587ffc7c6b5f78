import type { Backend, Open } from './contender';

export interface Entrant {
  readonly name: string;
  readonly backend: Backend;
  /** Loads the library only in the process that runs it. */
  load(): Promise<Open>;
}

const from = (file: string, name = 'open'): Entrant['load'] => {
  return async () => ((await import(`./contenders/${file}.js`)) as Record<string, Open>)[name];
};

/** The first of each list is what the others are compared with. */
export const ENTRANTS: Readonly<Record<'postgres' | 'sqlite', readonly Entrant[]>> = {
  postgres: [
    { name: 'pg', backend: 'postgres', load: from('pg') },
    { name: 'Decorm', backend: 'postgres', load: from('decorm') },
    { name: 'Floor', backend: 'postgres', load: from('floor') },
    { name: 'Drizzle, prepared', backend: 'postgres', load: from('drizzle-postgres', 'openPrepared') },
    { name: 'Drizzle', backend: 'postgres', load: from('drizzle-postgres') },
    { name: 'Kysely', backend: 'postgres', load: from('kysely') },
    { name: 'TypeORM', backend: 'postgres', load: from('typeorm') },
    { name: 'MikroORM', backend: 'postgres', load: from('mikro-orm') },
  ],
  sqlite: [
    { name: 'better-sqlite3', backend: 'sqlite', load: from('better-sqlite3') },
    { name: 'Decorm', backend: 'sqlite', load: from('decorm') },
    { name: 'Decorm, memory', backend: 'memory', load: from('decorm') },
    { name: 'Drizzle', backend: 'sqlite', load: from('drizzle-sqlite') },
    { name: 'TypeORM', backend: 'sqlite', load: from('typeorm') },
  ],
};
