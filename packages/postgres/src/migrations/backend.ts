import { MigrationError } from 'decorm';
import { quoteName, sendRaw, suggest } from 'decorm/internal';
import type { SchemaBackend, Table } from 'decorm/internal/schema';
import type { Statement } from 'decorm/internal/sql';
import type { RequestScope } from 'decorm';
import type { SqlAdapter } from 'decorm/sql';
import { postgresDialect as dialect } from '../dialect';
import { compare, layoutOf, textList } from './compare';
import { type Ask, readTables } from './read-tables';
import { tryTurn } from './turn';
import { typeOf } from './types';
import { write } from './write';

type RowsOf = (statement: Statement, scope: RequestScope) => Promise<readonly (readonly unknown[])[]>;

const USERS_SCHEMAS = `
  SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema' AND has_schema_privilege(oid, 'USAGE')`;

/** A URL that sets a search path has said which schemas it is about. */
const ON_GIVEN_PATH = `
  (nspname = ANY(current_schemas(false)) OR NOT EXISTS (SELECT FROM pg_settings WHERE name = 'search_path' AND source = 'client'))`;

const IS_USERS_TABLE = `
  nspname = ANY($1::text[]) AND NOT relispartition
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = relation.oid AND deptype = 'e')`;

export function schemaBackendOf(adapter: SqlAdapter, rowsOf: RowsOf): SchemaBackend {
  const { transactions } = adapter;
  const leavingNothing = <T>(work: (ask: Ask) => Promise<T>): Promise<T> =>
    sendRaw(transactions, undefined, async (outer) => {
      const scope = { ...outer, transaction: await transactions.begin({}, outer) };
      try {
        return await work(async (text, ...values) =>
          (await rowsOf({ text, values }, scope)).map(([first]) => first as string | null),
        );
      } finally {
        await transactions.rollback(scope.transaction);
      }
    });
  return {
    flavour: 'postgres',
    dialect,
    typeOf: (sql) => typeOf(sql),
    layoutOf: (models) => layoutOf(models),
    compare: (models) => leavingNothing((ask) => compare(ask, models)),
    write,
    readTables: (schemas) => leavingNothing((ask) => readUsersTables(ask, schemas)),
    tryTurn: (turn, work) => tryTurn(adapter, turn, work),
  };
}

async function readUsersTables(ask: Ask, chosen: readonly string[] | undefined): Promise<Table[]> {
  const known = (await ask(chosen ? USERS_SCHEMAS : `${USERS_SCHEMAS} AND ${ON_GIVEN_PATH}`)) as string[];
  const unknown = chosen?.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new MigrationError(`This user can see no schema ${quoteName(unknown)}. ${suggest(unknown, known)}`);
  return readTables(ask, IS_USERS_TABLE, textList(chosen ?? known));
}
