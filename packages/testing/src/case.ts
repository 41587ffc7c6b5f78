import { type Database, type ModelConstructor, Op, type Repository, ValidationError, type Where } from 'decorm';
import { equal, rejects } from './assertions';

/** What a case gets: an empty database of the adapter under test. */
export interface Setup {
  readonly db: Database;
  /** What reached the Database's `onError`. */
  readonly reported: unknown[];
  /** How many reads and writes have reached the adapter. */
  readonly requests: { count: number };
  /** Creates the model's table, and gives its repository. */
  readonly table: <M extends object>(modelClass: ModelConstructor<M>) => Promise<Repository<M>>;
}

/** Cases by the behaviour they show. */
export type Cases = Readonly<Record<string, (setup: Setup) => Promise<void>>>;

/** Asserts that a write is refused, and by which rules: `{ email: ['required'] }`. */
export async function refused(call: PromiseLike<unknown>, rules: Record<string, string[]>): Promise<ValidationError> {
  const error = await rejects(call, ValidationError);
  const found = Object.entries(error.errors).map(([path, broken]) => [path, Object.keys(broken)]);
  equal(Object.fromEntries(found), rules, 'The broken rules');
  return error;
}

/** For input that the type checker would refuse, as it comes from a request's body. */
export function unchecked(value: unknown): never {
  return value as never;
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_item, index) => index);
}

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Lets one flow wait until another has got somewhere. */
export function signal(): { readonly reached: Promise<void>; readonly give: () => void } {
  let give = (): void => undefined;
  const reached = new Promise<void>((resolve) => (give = resolve));
  return { reached, give };
}

export function idsOf<T>(models: readonly { id: T }[] | undefined): T[] | undefined {
  return models?.map((model) => model.id);
}

/** A result as a client would get it. */
export function asJson(value: unknown): unknown {
  return JSON.parse(JSON.stringify(value));
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const collected: T[] = [];
  for await (const item of items) collected.push(item);
  return collected;
}

/** Each filter gives these rows, and its opposite all the others. */
export async function expectMatches<M extends { id: number }>(
  repository: Repository<M>,
  expected: [Where<M>, number[]][],
): Promise<void> {
  const all = idsOf(await repository.find()) ?? [];
  for (const [position, [where, ids]] of expected.entries()) {
    equal(idsOf(await repository.find({ where })), ids, `The rows of filter ${position}`);
    const others = all.filter((key) => !ids.includes(key));
    equal(
      idsOf(await repository.find({ where: unchecked(Op.not(where)) })),
      others,
      `The rows outside filter ${position}`,
    );
  }
}
