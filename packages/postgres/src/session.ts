import type { Statement } from 'decorm/internal/sql';
import type { CustomTypesConfig, PoolClient, QueryArrayConfig, QueryConfig, QueryResult } from 'pg';
import { endsConnection, isCancellation, mayBeStale } from './errors';
import { type PreparedStatements, preparedStatementsOf, UNNAMED } from './prepared-statements';
import { type Answer, canExchange, exchange, greetingOf } from './wire';

const asText = (text: string): string => text;
const TEXT_ONLY = { getTypeParser: () => asText } as CustomTypesConfig;

/** Has pg give fields as text, by position. */
export function inText({ text, values }: Statement): QueryArrayConfig {
  return { text, values: values as unknown[], rowMode: 'array', types: TEXT_ONLY };
}

/** What is said on a leased connection. Its failures are pg's own. */
export class Session {
  readonly #client: PoolClient;
  readonly #statements: PreparedStatements;
  #isInTransaction = false;
  #unsentBegin: string | undefined;

  constructor(client: PoolClient) {
    this.#client = client;
    this.#statements = preparedStatementsOf(client);
  }

  /** The command waits for the first statement, and shares its round trip. */
  begin(command: string): void {
    this.#isInTransaction = true;
    this.#unsentBegin = command;
    this.#statements.newStretch();
  }

  get isAboutToBegin(): boolean {
    return this.#unsentBegin !== undefined;
  }

  async sendBegin(): Promise<void> {
    const command = this.#takeBegin();
    if (command !== undefined) await this.#client.query(command);
  }

  /** A failure of the question must not be a transaction's. */
  get shouldLookForPooler(): boolean {
    return this.#statements.isDirect === undefined && this.#canRunAgain;
  }

  /** A pooler greets with a process number of its own making, and may give each transaction another session. */
  async lookForPooler(): Promise<void> {
    try {
      const { rows } = await this.#client.query(inText({ text: 'SELECT pg_backend_pid()', values: [] }));
      this.#statements.isDirect = Number(rows[0]?.[0]) === greetingOf(this.#client).processID;
    } catch (error) {
      if (endsConnection(error) || isCancellation(error)) throw error;
      this.#statements.isDirect = false;
    }
  }

  query(config: QueryConfig): Promise<QueryResult> {
    this.#statements.newStretch();
    return this.#client.query(config);
  }

  run(statement: Statement, keeps: boolean): Promise<Answer> {
    if (!canExchange(this.#client)) return this.#runThroughPg(statement);
    return new Promise((resolve, reject) => this.#exchange(statement, keeps, resolve, reject));
  }

  get #canRunAgain(): boolean {
    return !this.#isInTransaction || this.isAboutToBegin;
  }

  #takeBegin(): string | undefined {
    const command = this.#unsentBegin;
    this.#unsentBegin = undefined;
    return command;
  }

  #exchange(
    statement: Statement,
    keeps: boolean,
    resolve: (answer: Answer) => void,
    reject: (error: unknown) => void,
  ): void {
    const { text, values } = statement;
    const statements = this.#statements;
    const canRunAgain = this.#canRunAgain;
    const { name, parses } = keeps && statements.isDirect ? statements.choose(text, canRunAgain) : UNNAMED;
    const before = this.#takeBegin();
    const message = { text, values, name, parses, closes: statements.takeUnwanted(), before };
    exchange(this.#client, message, (error, answer) => {
      if (answer) return resolve(answer);
      const isStale = !parses && mayBeStale(error);
      // Whether the server got as far as keeping a new one, it does not say.
      if (isStale || (parses && name !== '')) statements.forget(text);
      if (!isStale || !canRunAgain) return reject(error);
      const again = (): void => this.#exchange(statement, keeps, resolve, reject);
      if (before === undefined) return again();
      this.#unsentBegin = before;
      this.#client.query('ROLLBACK').then(again, reject);
    });
  }

  async #runThroughPg(statement: Statement): Promise<Answer> {
    await this.sendBegin();
    const { rows, rowCount } = await this.#client.query(inText(statement));
    return { rows, count: rowCount ?? 0 };
  }
}
