import { type Database, type ModelConstructor, type Repository, ValidationError } from 'decorm';
import { equal, rejects } from './assertions';

/** What a case gets: an empty database of the adapter under test. */
export interface Setup {
  readonly db: Database;
  /** What reached the Database's `onError`. */
  readonly reported: unknown[];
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
