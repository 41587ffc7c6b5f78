import { MigrationError } from 'decorm';
import { suggest } from 'decorm/internal';
import { type Flavour, isSymbol, isWord, type Token, tokensOf } from '../schema/tokens';
import type { MigrationFile } from './folder';

export type Direction = 'up' | 'down';

export interface ScriptStatement {
  readonly text: string;
  readonly line: number;
  /** Its first few bare words, in lower case. */
  readonly words: readonly string[];
}

export interface Part {
  readonly statements: ScriptStatement[];
  readonly directives: Set<string>;
}

export const NO_TRANSACTION = 'decorm:no-transaction';
export const LOSSY = 'decorm:lossy';

const MOST_WORDS = 8;
const TRANSACTION_CONTROL = ['begin', 'commit', 'rollback', 'end', 'abort', 'savepoint', 'release', 'start'];

export function refusal({ path }: MigrationFile, line: number, problem: string): MigrationError {
  return new MigrationError(`${path}, line ${line}: ${problem}`);
}

export function directiveIn(comment: string, file: MigrationFile, line: number): string | undefined {
  const name = /^(?:--|\/\/)\s*(decorm:\S*)/.exec(comment)?.[1];
  if (name === undefined || name === NO_TRANSACTION || name === LOSSY) return name;
  throw refusal(file, line, `there is no "${name}". ${suggest(name, [NO_TRANSACTION, LOSSY])}`);
}

/** Cuts a file into its parts, and those into statements. A directive above `-- up` holds for both parts. */
export function parseScript(file: MigrationFile, flavour: Flavour): Partial<Record<Direction, Part>> {
  const { text } = file;
  const parts: Partial<Record<Direction, Part>> = {};
  const shared = new Set<string>();
  const lineAt = lineCounter(text);
  let part: Part | undefined;
  let open: OpenStatement | undefined;
  const close = (): void => {
    if (!open) return;
    const { start, end, line, words } = open;
    open = undefined;
    if (!part) throw refusal(file, line, 'this statement is in no part. Put the line "-- up" above it.');
    if (TRANSACTION_CONTROL.includes(words[0] ?? '')) {
      throw refusal(file, line, `a migration is one transaction already. Remove ${words[0]?.toUpperCase()}.`);
    }
    part.statements.push({ text: text.slice(start, end), line, words });
  };
  for (const token of tokensOf(text, flavour)) {
    const line = lineAt(token.start);
    if (token.kind !== 'comment') {
      if (isSymbol(token, ';') && !open?.isNested) close();
      else (open ??= new OpenStatement(token.start, line)).add(token);
      continue;
    }
    const startsLine = text.slice(text.lastIndexOf('\n', token.start) + 1, token.start).trim() === '';
    const direction = startsLine
      ? (/^--\s*(up|down)\s*$/i.exec(token.value)?.[1]?.toLowerCase() as Direction | undefined)
      : undefined;
    const directive = directiveIn(token.value, file, line);
    if (directive !== undefined) (part?.directives ?? shared).add(directive);
    if (direction === undefined) continue;
    close();
    if (parts[direction]) throw refusal(file, line, `"-- ${direction}" is there twice. Keep one.`);
    parts[direction] = part = { statements: [], directives: new Set(shared) };
  }
  close();
  return parts;
}

/** It has to be asked in order. */
function lineCounter(text: string): (offset: number) => number {
  let [line, at] = [1, 0];
  return (offset) => {
    for (; at < offset; at++) if (text[at] === '\n') line++;
    return line;
  };
}

/** A semicolon ends nothing inside brackets, a SQLite trigger's body, or a function's `BEGIN ATOMIC`. */
class OpenStatement {
  readonly words: string[] = [];
  end = 0;
  #brackets = 0;
  #isInBody = false;
  #previous: Token | undefined;

  constructor(
    readonly start: number,
    readonly line: number,
  ) {}

  get isNested(): boolean {
    return this.#brackets > 0 || this.#isInBody;
  }

  add(token: Token): void {
    const previous = this.#previous;
    if (token.kind === 'word' && this.words.length < MOST_WORDS) this.words.push(token.value);
    if (isSymbol(token, '(', ')')) this.#brackets += token.value === '(' ? 1 : -1;
    const opensBody =
      isWord(previous, 'begin') &&
      isWord(token, 'atomic', 'select', 'insert', 'update', 'delete', 'replace', 'with', 'values');
    if (opensBody && this.words[0] === 'create') this.#isInBody = true;
    // The END of a CASE never follows a semicolon.
    if (isWord(token, 'end') && (isSymbol(previous, ';') || isWord(previous, 'atomic'))) this.#isInBody = false;
    this.#previous = token;
    this.end = token.end;
  }
}
