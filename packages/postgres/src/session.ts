import type { Statement } from 'decorm/internal/sql';
import type { CustomTypesConfig, PoolClient, QueryArrayConfig, QueryConfig, QueryResult } from 'pg';
import type { Done } from './done';
import { endsConnection, isCancellation, isRefusal, isUnknownCommand } from './errors';
import { type PreparedStatements, preparedStatementsOf, UNNAMED } from './prepared-statements';
import { encodeCommands, encodeMessage } from './protocol';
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

  end(): void {
    this.#isInTransaction = false;
    this.#unsentBegin = undefined;
  }

  get isAboutToBegin(): boolean {
    return this.#unsentBegin !== undefined;
  }

  sendBegin(): Promise<QueryResult> {
    return this.#client.query(this.#takeBegin() as string);
  }

  /** A failure of the question must not be a transaction's. */
  get shouldLookForPooler(): boolean {
    return this.#statements.isDirect === undefined && this.#canRunAgain;
  }

  /** A pooler greets with a process number of its own making, and may give each transaction another session. */
  async lookForPooler(): Promise<{ readonly roundsFloats: boolean }> {
    const text = "SELECT pg_backend_pid(), current_setting('extra_float_digits', true)";
    try {
      const [[processId, digits] = []] = (await this.#client.query(inText({ text, values: [] }))).rows;
      this.#statements.isDirect = Number(processId) === greetingOf(this.#client).processID;
      return { roundsFloats: Number(digits ?? 1) < 1 };
    } catch (error) {
      if ((endsConnection(error) && !isUnknownCommand(error)) || isCancellation(error)) throw error;
      this.#statements.isDirect = false;
      return { roundsFloats: false };
    }
  }

  /** A float that comes back rounded is not found again by its value. Behind a pooler, a setting would reach others. */
  async setUp(): Promise<this> {
    const { roundsFloats } = await this.lookForPooler();
    if (roundsFloats && this.#statements.isDirect) await this.#client.query('SET extra_float_digits = 3');
    return this;
  }

  query(config: QueryConfig): Promise<QueryResult> {
    this.#statements.newStretch();
    return this.#client.query(config);
  }

  /** Runs commands of transaction control. */
  control(commands: string, done: Done<Answer>): void {
    if (commands.startsWith('ROLLBACK')) this.#statements.newStretch();
    if (!canExchange(this.#client)) return this.#runThroughPg({ text: commands, values: [] }, done);
    const before = this.#takeBegin();
    const text = before === undefined ? commands : `${before}; ${commands}`;
    exchange(this.#client, { text, bytes: encodeCommands(text), columns: [], decode: undefined }, done);
  }

  run(statement: Statement, keeps: boolean, done: Done<Answer>): void {
    if (canExchange(this.#client)) this.#exchange(statement, keeps, done);
    else this.#runThroughPg(statement, done);
  }

  get #canRunAgain(): boolean {
    return !this.#isInTransaction || this.isAboutToBegin;
  }

  #takeBegin(): string | undefined {
    const command = this.#unsentBegin;
    this.#unsentBegin = undefined;
    return command;
  }

  #exchange(statement: Statement, keeps: boolean, done: Done<Answer>): void {
    const { text, values, columns = [], decode } = statement;
    const statements = this.#statements;
    const canRunAgain = this.#canRunAgain;
    const { name, parses } = keeps && statements.isDirect ? statements.choose(text, canRunAgain) : UNNAMED;
    const before = this.#takeBegin();
    const bytes = encodeMessage({ text, values, name, parses, closes: statements.takeUnwanted(), before });
    const progress = exchange(this.#client, { text, bytes, columns, decode }, (error, answer) => {
      if (answer) return done(undefined, answer);
      // A kept statement that is refused before it runs may only have been overtaken by the schema.
      const isStale = !parses && progress.boundCount === (before === undefined ? 0 : 1) && isRefusal(error);
      // Whether the server got as far as keeping a new one, it does not say.
      if (isStale || (parses && name !== '')) statements.forget(text);
      if (!isStale || !canRunAgain) return done(error);
      const again = (): void => this.#exchange(statement, keeps, done);
      if (before === undefined) return again();
      this.#client.query('ROLLBACK').then(() => {
        this.#unsentBegin = before;
        again();
      }, done);
    });
  }

  #runThroughPg(statement: Statement, done: Done<Answer>): void {
    (this.isAboutToBegin ? this.sendBegin() : Promise.resolve())
      .then(() => this.#client.query(inText(statement)))
      .then(({ rows = [], rowCount, command }) => done(undefined, { rows, count: rowCount ?? 0, tag: command }), done);
  }
}
