import { ConnectionError, DecormError, ModelDefinitionError } from 'decorm';

export const EXIT = { done: 0, refused: 1, misused: 2, unreachable: 3, interrupted: 130 } as const;

/** The command line or the config is wrong. */
export class UsageError extends DecormError {
  override readonly code: string = 'USAGE';
}

export class Interruption extends DecormError {
  override readonly code: string = 'INTERRUPTED';
}

export interface Failure {
  readonly exitCode: number;
  readonly code: string;
  readonly message: string;
  readonly line?: number;
  readonly column?: number;
}

export const messageOf = (error: unknown): string =>
  String((error as Error | undefined)?.message ?? error).replace(/\nRequire stack:[^]*/, '');

export function explain(error: unknown): Failure {
  const { line, column, stack } = Object(error) as { line?: number; column?: number; stack?: string };
  const text =
    process.env.DECORM_DEBUG && stack
      ? `${stack}\n${(error as { cause?: Error }).cause?.stack ?? ''}`
      : messageOf(error);
  return {
    exitCode: exitCodeOf(error),
    code: error instanceof DecormError ? error.code : 'ERROR',
    message: withoutPasswords(text),
    line,
    column,
  };
}

function exitCodeOf(error: unknown): number {
  if (error instanceof Interruption) return EXIT.interrupted;
  if (error instanceof UsageError || error instanceof ModelDefinitionError) return EXIT.misused;
  return error instanceof ConnectionError ? EXIT.unreachable : EXIT.refused;
}

/** Decorm's own messages have none, but a user's config or a misplaced argument may. */
function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/[^\s:/]*:)(\S*@|\S*…)/g, '$1***@').replace(/(password=)[^\s&]+/gi, '$1***');
}
