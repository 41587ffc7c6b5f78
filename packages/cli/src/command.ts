import type { Session } from './session';

export interface Flag {
  /** What its value is called in the help. A flag without one is a switch. */
  readonly value?: string;
  readonly help: string;
}

/** What a command has to say: `text` to a person, and `data` under `--json`. */
export interface Outcome {
  readonly text: string;
  readonly data?: unknown;
  readonly exitCode?: number;
}

export interface Command {
  /** One word or two. */
  readonly name: string;
  /** An optional one is in brackets. */
  readonly operands?: readonly string[];
  readonly summary: string;
  readonly flags: Readonly<Record<string, Flag>>;
  run(session: Session, ...operands: string[]): Promise<Outcome>;
}

export const CONFIG_FLAGS = {
  config: {
    value: 'FILE',
    help: 'The config. Defaults to decorm.config.ts, .js, .mjs or .cjs, here or in a folder above.',
  },
  url: { value: 'URL', help: "The database, in place of the config's." },
} as const;

export const JSON_FLAG = { json: { help: 'Print the result as JSON.' } } as const;

export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
