import type { Command } from './command';

const usageOf = ({ name, operands = [] }: Command): string => [name, ...operands].join(' ');

function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

export function overview(commands: readonly Command[]): string {
  return `Usage: decorm COMMAND [options]

${columns(commands.map((command) => [usageOf(command), command.summary]))}

"decorm COMMAND --help" lists a command's options, and "decorm --version" gives the version.

Exit codes: 0 done; 1 refused, failed, or there is drift; 2 wrong usage, config or models; 3 no connection.`;
}

export function helpOf(command: Command): string {
  const flags = Object.entries(command.flags).map(
    ([name, { value, help }]) => [`--${name}${value ? ` ${value}` : ''}`, help] as const,
  );
  return [
    `Usage: decorm ${usageOf(command)} [options]`,
    command.summary,
    ...(flags.length > 0 ? [columns(flags)] : []),
  ].join('\n\n');
}
