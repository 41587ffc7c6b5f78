import { type Adapter, ModelDefinitionError } from 'decorm';
import { checkOptions, hubOf, isDuration, isList } from 'decorm/internal';
import { requireAdapter } from '../layer';

/** One backend among several. A lower priority comes first, and by default it is the tier's place in the list. */
export interface Tier {
  adapter: Adapter;
  readPriority?: number;
  writePriority?: number;
  /** `'always'` gets every write, `'first'` those for which it is the first that can be reached, and `'never'` none. */
  write: 'always' | 'first' | 'never';
}

/** What `tiered()` takes after its tiers. */
export interface TieredOptions {
  /** When writes are copied on: at once, which is the default, after so many milliseconds, or by `flush()` alone. */
  flush?: 'immediate' | number | 'manual';
  /** How many rows may wait for one tier. Past that, a write copies them first, or is refused. Defaults to 10,000. */
  maxPending?: number;
}

export function checkTiers(tiers: readonly Tier[]): void {
  const refuse = (problem: string): never => {
    throw new ModelDefinitionError(problem);
  };
  if (!isList(tiers)) refuse("tiered() takes a list of tiers, such as [{ adapter: memory(), write: 'always' }].");
  for (const tier of tiers) {
    checkOptions('A tier', tier ?? null, ['adapter', 'readPriority', 'writePriority', 'write'], ModelDefinitionError);
    const { adapter, readPriority = 0, writePriority = 0, write } = tier;
    requireAdapter('A tier', adapter);
    if (!['always', 'first', 'never'].includes(write)) refuse("A tier's write must be 'always', 'first' or 'never'.");
    if (![readPriority, writePriority].every(Number.isFinite)) refuse("A tier's priorities must be numbers.");
    if (adapter.seed) refuse('A tier cannot have a seed. Fill it through a Database of its own first.');
  }
  if (tiers.every(({ write }) => write === 'never'))
    refuse("tiered() needs a tier whose write is 'always' or 'first'.");
  if (new Set(tiers.map(({ adapter }) => hubOf(adapter.transactions))).size < tiers.length)
    refuse('Two tiers have the same backend. Give each an adapter of its own.');
}

export function settledOptions(options: TieredOptions): Required<TieredOptions> {
  checkOptions('tiered()', options, ['flush', 'maxPending'], ModelDefinitionError);
  const { flush = 'immediate', maxPending = 10_000 } = options;
  if ((flush === 'immediate' || flush === 'manual' || isDuration(flush)) && isDuration(maxPending))
    return { flush, maxPending };
  throw new ModelDefinitionError(
    "tiered()'s flush must be 'immediate', 'manual' or a whole number of milliseconds, and its maxPending a whole number above 0.",
  );
}
