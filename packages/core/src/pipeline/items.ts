// Going through the rows of a batch, so that an error says which one failed.
import { aboutItem } from '../errors/batch-item';
import { DecormError, QueryError } from '../errors/errors';
import { isList, kindOf } from '../values/kinds';
import { isAscending } from '../values/ordered-keys';

/** One row's way through a call. */
export interface Item {
  /** Its position in the caller's list, for errors. */
  readonly index: number | undefined;
  /** The arguments that its Prefix chose to go on with. */
  args?: readonly unknown[];
}

export function blame<E>(error: E, { index }: Item): E {
  return index === undefined ? error : aboutItem(error, index);
}

/** Turns a position among the rows that were sent into the caller's own. */
export function blameSent<E>(error: E, items: readonly Item[]): E {
  if (!(error instanceof DecormError)) return error;
  return aboutItem(error, items[error.index ?? (items.length === 1 ? 0 : -1)]?.index);
}

type Step<I> = (item: I, position: number) => PromiseLike<unknown> | undefined;

/** Does a step for each item in turn. It gives a promise only once a step has. */
export function forEachItem<I extends Item>(items: readonly I[], step: Step<I>): Promise<void> | undefined {
  for (let position = 0; position < items.length; position++) {
    const item = items[position] as I;
    try {
      const pending = step(item, position);
      if (pending) return awaitEachItem(items, step, position, pending);
    } catch (error) {
      throw blame(error, item);
    }
  }
  return undefined;
}

async function awaitEachItem<I extends Item>(
  items: readonly I[],
  step: Step<I>,
  first: number,
  started: PromiseLike<unknown>,
): Promise<void> {
  for (let position = first; position < items.length; position++) {
    const item = items[position] as I;
    try {
      const pending = position === first ? started : step(item, position);
      if (pending) await pending;
    } catch (error) {
      throw blame(error, item);
    }
  }
}

export function listOf(method: string, values: unknown): readonly unknown[] {
  if (isList(values)) return Array.from(values);
  throw new QueryError(`${method} takes an array, not ${kindOf(values)}.`);
}

/** Cuts a list wherever a row comes up again, so that no statement meets one row twice. */
export function splitAtRepeats<T>(items: readonly T[], identityOf: (item: T) => unknown): (readonly T[])[] {
  if (items.length === 0) return [];
  const identities = items.map(identityOf);
  if (isAscending(identities)) return [items];
  const starts = [0];
  let seen = new Set<unknown>();
  identities.forEach((identity, position) => {
    if (seen.size < seen.add(identity).size) return;
    starts.push(position);
    seen = new Set([identity]);
  });
  return starts.map((start, run) => items.slice(start, starts[run + 1]));
}
