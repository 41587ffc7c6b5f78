import { parseArgs } from 'node:util';
import { withoutAccessRules } from 'decorm';
import { quoteName, suggest } from 'decorm/internal';
import type { Command, Outcome } from './command';
import { diagramCommand, schemaCommand } from './commands/describe';
import { exportCommand, importCommand } from './commands/files';
import { initCommand } from './commands/init';
import { introspectCommand } from './commands/introspect';
import { migrateCommands } from './commands/migrate';
import { rotateKeysCommand } from './commands/rotate-keys';
import { EXIT, explain, UsageError } from './failure';
import { helpOf, overview } from './help';
import { Session } from './session';

const COMMANDS: readonly Command[] = [
  initCommand,
  schemaCommand,
  ...migrateCommands,
  introspectCommand,
  diagramCommand,
  importCommand,
  exportCommand,
  rotateKeysCommand,
];

/** Flags may come before the command, so all of them have to be known to tell which words are values. */
const OPTIONS = {
  ...Object.fromEntries(
    COMMANDS.flatMap(({ flags }) => Object.entries(flags)).map(([name, { value }]) => [
      name,
      { type: value ? 'string' : 'boolean' } as const,
    ]),
  ),
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

/** Gives the exit code. */
export async function main(args: string[]): Promise<number> {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true, strict: false });
  const session = new Session(values);
  const print = (data: unknown): boolean => process.stdout.write(`${JSON.stringify(data, undefined, 2)}\n`);
  try {
    const {
      text,
      data,
      exitCode = EXIT.done,
    } = await dispatch(session, values, positionals).finally(() => session.close());
    if (session.has('json') && data !== undefined) print(data);
    else if (text !== '') process.stdout.write(`${text.trimEnd()}\n`);
    return exitCode;
  } catch (error) {
    const { exitCode, ...failure } = explain(error);
    if (session.has('json')) print({ error: failure });
    process.stderr.write(`decorm: ${failure.message}\n`);
    return exitCode;
  }
}

async function dispatch(
  session: Session,
  flags: Readonly<Record<string, unknown>>,
  given: readonly string[],
): Promise<Outcome> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- it is outside the compiled sources
  if (flags.version) return { text: (require('decorm/package.json') as { version: string }).version };
  const words = given[0] === 'help' ? given.slice(1) : given;
  const wantsHelp = flags.help === true || words !== given;
  const command = COMMANDS.find(({ name }) => name.split(' ').every((word, i) => words[i] === word));
  if (command && wantsHelp) return { text: helpOf(command) };
  if (!command) {
    const family = COMMANDS.filter(({ name }) => words.length === 0 || name.startsWith(`${words[0]} `));
    if (family.length > 0 && words.length <= 1)
      return { text: overview(family), exitCode: wantsHelp ? EXIT.done : EXIT.misused };
    const typed = words.slice(0, family.length > 0 ? 2 : 1).join(' ');
    throw new UsageError(
      `There is no command ${quoteName(typed)}. ${suggest(
        typed,
        (family.length > 0 ? family : COMMANDS).map(({ name }) => name),
      )}`,
    );
  }
  const operands = words.slice(command.name.split(' ').length);
  checkUsage(command, flags, operands);
  // Whoever runs the command has the database's own credentials.
  return withoutAccessRules(() => command.run(session, ...operands));
}

function checkUsage(
  { name, flags: known, operands: expected = [] }: Command,
  flags: Readonly<Record<string, unknown>>,
  operands: readonly string[],
): void {
  for (const [flag, value] of Object.entries(flags)) {
    const spec = Object.hasOwn(known, flag) ? known[flag] : undefined;
    if (!spec)
      throw new UsageError(
        `${name} has no option --${flag}. ${suggest(
          `--${flag}`,
          Object.keys(known).map((one) => `--${one}`),
        )}`,
      );
    if (spec.value && (typeof value !== 'string' || value.startsWith('--')))
      throw new UsageError(`--${flag} needs a value: --${flag} ${spec.value}`);
    if (!spec.value && value !== true) throw new UsageError(`--${flag} takes no value.`);
  }
  if (
    operands.length > expected.length ||
    operands.length < expected.filter((operand) => !operand.startsWith('[')).length
  ) {
    throw new UsageError(`${name} takes ${expected.join(' ') || 'only options'}. See: decorm ${name} --help`);
  }
}
