import { randomUUID } from 'node:crypto';
import { oncePer } from 'decorm/internal';
import type { PoolClient } from 'pg';

/** The server keeps a plan for each, of some tens of kilobytes. */
const MOST_STATEMENTS = 200;

/** A name means one text for good, so even behind a pooler that went unnoticed none can run another's statement. */
const PREFIX = `decorm_${randomUUID().slice(0, 8)}_`;
let nameCount = 0;

const NONE: readonly string[] = [];

interface Entry {
  /** Undefined while the server does not have it. */
  name: string | undefined;
  usedAt: number;
  /** The stretch in which it last ran. */
  ranIn: number;
  /** The stretch in which the server last found it to fit the schema. */
  checkedIn: number;
}

export interface Choice {
  /** Empty for a statement that is not kept. */
  readonly name: string;
  readonly parses: boolean;
}

export const UNNAMED: Choice = { name: '', parses: true };

/**
 * The statements that one connection has prepared.
 *
 * A change of a table can make one fail. Outside a transaction, or as its first statement, it is then prepared anew and run
 * again. Later in a transaction that would be too late, so there a statement is reused only once it has run in the same
 * stretch: the locks that it took then keep others from changing its tables.
 */
export class PreparedStatements {
  /** Whether the connection is one session of the server, as against a pooler's. Undefined until that has been asked. */
  isDirect: boolean | undefined;
  readonly #entries = new Map<string, Entry>();
  #unwanted: string[] = [];
  #clock = 0;
  #stretch = 0;

  /** The locks may have gone, or this connection may have changed a table itself. */
  newStretch(): void {
    this.#stretch++;
  }

  choose(text: string, canRunAgain: boolean): Choice {
    const entry = this.#entries.get(text) ?? this.#add(text);
    const isRepeat = entry.ranIn === this.#stretch;
    entry.usedAt = ++this.#clock;
    entry.ranIn = this.#stretch;
    if (!canRunAgain && !isRepeat) return UNNAMED;
    const isChecked = entry.checkedIn === this.#stretch;
    entry.checkedIn = this.#stretch;
    if (entry.name !== undefined && (canRunAgain || isChecked)) return { name: entry.name, parses: false };
    this.forget(text);
    return { name: (entry.name = PREFIX + ++nameCount), parses: true };
  }

  forget(text: string): void {
    const entry = this.#entries.get(text);
    if (entry?.name === undefined) return;
    this.#unwanted.push(entry.name);
    entry.name = undefined;
  }

  /** The names to close with the next statement. */
  takeUnwanted(): readonly string[] {
    return this.#unwanted.length === 0 ? NONE : this.#unwanted.splice(0);
  }

  #add(text: string): Entry {
    if (this.#entries.size >= MOST_STATEMENTS) {
      const [oldest] = [...this.#entries].reduce((a, b) => (a[1].usedAt < b[1].usedAt ? a : b));
      this.forget(oldest);
      this.#entries.delete(oldest);
    }
    const entry = { name: undefined, usedAt: 0, ranIn: -1, checkedIn: -1 };
    this.#entries.set(text, entry);
    return entry;
  }
}

export const preparedStatementsOf = oncePer<PoolClient, PreparedStatements>(() => new PreparedStatements());
