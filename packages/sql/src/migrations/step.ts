import { type Database, type DecormError, MigrationError, TransactionError, withoutAccessRules } from 'decorm';
import { loadModule } from '../modules/load-module';
import type { Flavour } from '../schema/tokens';
import { sql } from '../sql';
import type { SqlAdapter } from '../sql-adapter';
import type { MigrationFile } from './folder';
import { type Direction, directiveIn, LOSSY, NO_TRANSACTION, parseScript, type ScriptStatement } from './parse-script';

/** One direction of one migration, read and ready to run. */
export interface Step {
  readonly file: MigrationFile;
  /** Undefined for code. */
  readonly statements: readonly string[] | undefined;
  readonly isAtomic: boolean;
  readonly isLossy: boolean;
  /** `at` is told the line of each statement that is about to run. */
  run(database: Database, at: (line: number | undefined) => void): Promise<void>;
}

const IN_TRANSACTION_BLOCK = /inside a transaction block|from within a transaction/;

export async function stepOf(file: MigrationFile, direction: Direction, flavour: Flavour): Promise<Step> {
  if (!/\.sql$/i.test(file.path)) return stepOfCode(file, direction);
  const part = parseScript(file, flavour)[direction];
  if (!part) {
    const fix = direction === 'up' ? 'Put that line above its statements.' : 'Undo it with a new migration.';
    throw new MigrationError(`${file.path} has no "-- ${direction}" part. ${fix}`);
  }
  const { statements, directives } = part;
  return {
    file,
    statements: statements.map(({ text }) => text),
    isAtomic: !directives.has(NO_TRANSACTION),
    isLossy: directives.has(LOSSY) || statements.some((statement, i) => removesData(statement, statements[i + 1])),
    async run(database, at) {
      for (const { text, line } of statements) {
        at(line);
        await (database.adapter as SqlAdapter).execute(sql.raw(text));
      }
      at(undefined);
    },
  };
}

function removesData({ words: [verb, kind, ...rest] }: ScriptStatement, next: ScriptStatement | undefined): boolean {
  // A rebuild drops a table only to give its name to the copy.
  if (verb === 'drop') return kind === 'table' && !next?.text.includes('"decorm_new_');
  return verb === 'delete' || (verb === 'alter' && rest.includes('drop'));
}

async function stepOfCode(file: MigrationFile, direction: Direction): Promise<Step> {
  const directives = file.text.split('\n').map((line, i) => directiveIn(line.trim(), file, i + 1));
  const exported = await loadModule(file.path).catch((error: unknown) => {
    throw new MigrationError(`${file.path} cannot be loaded: ${messageOf(error)}`, { cause: error });
  });
  const work = exported[direction] ?? (exported.default as Record<string, unknown> | undefined)?.[direction];
  if (typeof work !== 'function') {
    const fix =
      direction === 'up' ? 'Add: export async function up(db: Database) { … }' : 'Undo it with a new migration.';
    throw new MigrationError(`${file.path} exports no function "${direction}". ${fix}`);
  }
  return {
    file,
    statements: undefined,
    isAtomic: !directives.includes(NO_TRANSACTION),
    isLossy: directives.includes(LOSSY),
    run: async (database) => void (await withoutAccessRules(() => (work as (database: Database) => unknown)(database))),
  };
}

const messageOf = (error: unknown): string => String((error as Error | undefined)?.message ?? error);

export function failureOf({ file, isAtomic }: Step, line: number | undefined, cause: unknown): DecormError {
  const message = messageOf(cause).replace(/(?<![.?!])$/, '.');
  const outcome =
    cause instanceof TransactionError && cause.outcomeUnknown
      ? '`migrate status` tells whether it ran.'
      : isAtomic
        ? 'None of it took effect.'
        : 'It runs without a transaction, so what it did before that stays, and it will be run again from its start.';
  const hint =
    isAtomic && IN_TRANSACTION_BLOCK.test(message)
      ? ` To run it without one, put "-- ${NO_TRANSACTION}" on its first line.`
      : '';
  return new MigrationError(
    `${file.path} failed${line === undefined ? '' : ` at line ${line}`}: ${message} ${outcome}${hint}`,
    { cause },
  );
}
