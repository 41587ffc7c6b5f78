import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Driver from 'better-sqlite3';
import { connect } from 'decorm/connect';
import { Migrator } from 'decorm/sql';
import { afterThisTest, onPostgres, temporaryFile, temporaryFolder, temporaryPostgres, uniqueName } from './backends';

export const SQL_BACKENDS = ['sqlite', 'postgres'];

export const temporaryUrl = async (backend) =>
  backend === 'sqlite' ? `sqlite:${temporaryFile()}` : temporaryPostgres();

/** For tests that make schemas of their own. */
export async function temporaryDatabase() {
  const [server, name] = [process.env.TEST_DATABASE_URL, uniqueName()];
  await onPostgres(server, `CREATE DATABASE ${name}`);
  afterThisTest(() => onPostgres(server, `DROP DATABASE ${name} WITH (FORCE)`));
  return Object.assign(new URL(server), { pathname: `/${name}` }).href;
}

/** Runs SQL past Decorm. One query gives its rows. */
export async function raw(url, text) {
  if (!url.startsWith('sqlite:')) return onPostgres(url, text);
  const database = new Driver(url.slice('sqlite:'.length));
  try {
    return /^\s*(select|pragma)\b/i.test(text) ? database.prepare(text).all() : void database.exec(text);
  } catch (error) {
    // The driver's error may be of another test's realm, where Jest does not take it for one.
    throw new Error(error.message, { cause: error });
  } finally {
    database.close();
  }
}

const DUMPS = {
  postgres: `
    WITH own AS (SELECT oid, relname FROM pg_class WHERE relnamespace = current_schema()::regnamespace AND relkind IN ('r', 'p'))
    SELECT concat_ws(' ', relname, attname, format_type(atttypid, atttypmod), attnotnull, attidentity, attgenerated, attcollation::regcollation, pg_get_expr(adbin, adrelid)) AS line
    FROM own JOIN pg_attribute ON attrelid = own.oid AND attnum > 0 AND NOT attisdropped LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    UNION ALL SELECT relname || ' ' || pg_get_constraintdef(pg_constraint.oid) FROM own JOIN pg_constraint ON conrelid = own.oid
    UNION ALL SELECT relname || regexp_replace(pg_get_indexdef(indexrelid), 'CREATE|INDEX .* USING', '', 'g') FROM own JOIN pg_index ON indrelid = own.oid
    UNION ALL SELECT typname || ' ' || enumlabel FROM pg_type JOIN pg_enum ON enumtypid = pg_type.oid WHERE typnamespace = current_schema()::regnamespace`,
  sqlite: `
    SELECT concat_ws(' ', t.name, c.name, c.type, c."notnull", c.dflt_value, c.pk, c.hidden) AS line
    FROM sqlite_schema t, pragma_table_xinfo(t.name) c WHERE t.type = 'table' AND t.name <> 'sqlite_sequence'
    UNION ALL SELECT concat_ws(' ', t.name, k."from", k."table", k."to", k.on_delete) FROM sqlite_schema t, pragma_foreign_key_list(t.name) k
    UNION ALL SELECT concat_ws(' ', tbl_name, sql LIKE 'CREATE UNIQUE%', substr(sql, instr(sql, '('))) FROM sqlite_schema WHERE type IN ('index', 'trigger')
    UNION ALL SELECT concat_ws(' ', name, 'checks', (length(sql) - length(replace(sql, 'CHECK', ''))) / 5, sql LIKE '%AUTOINCREMENT%')
    FROM sqlite_schema WHERE type = 'table' AND name <> 'sqlite_sequence'`,
};

/** The schema by the database's own account, without the order of columns and the names of constraints. */
export async function dump(url) {
  const rows = await raw(url, DUMPS[url.startsWith('sqlite:') ? 'sqlite' : 'postgres']);
  return rows
    .map(({ line }) => line)
    .filter((line) => !line.startsWith('decorm_migrations'))
    .sort();
}

/** A database and its folder of migrations. */
export function siteAt(url) {
  const folder = temporaryFolder();
  const site = {
    url,
    folder,
    raw: (text) => raw(url, text),
    write: (name, text) => writeFileSync(join(folder, name), text),
    async open(models = [], options = {}) {
      const db: any = await connect(url, { models });
      afterThisTest(() => db.close());
      return { db, migrator: new Migrator(db, { folder, ...options }) };
    },
    async drift(models) {
      const { db, migrator } = await site.open(models);
      return (await migrator.check().finally(() => db.close())).map(({ step }) => step);
    },
    /** Generates and applies, and makes sure that nothing is left to do. */
    async evolve(models, options = {}) {
      const { db, migrator } = await site.open(models);
      const written = await migrator.generate('step', options);
      const [run] = await migrator.up();
      expect(await migrator.check()).toEqual([]);
      return {
        db,
        migrator,
        run,
        text: written && readFileSync(written.path, 'utf8'),
        steps: written?.differences.map(({ step }) => step) ?? [],
      };
    },
  };
  return site;
}

export const siteOn = async (backend) => siteAt(await temporaryUrl(backend));
