import { type Adapter, UniqueViolationError } from 'decorm';
import { ChangeSet, mayHaveCommitted } from 'decorm/internal';
import { isUnreachable } from '../layer';
import { apply, atomicallyOn, type Step, withFinalRows } from './steps';

/** One transaction of the tier that took it. It is queued before its commit is sent, which alone keeps commits in order. */
export interface Batch {
  readonly steps: readonly Step[];
  readonly size: number;
  readonly changes: ChangeSet;
  readonly isCommitted: Promise<boolean>;
}

/** What one tier has yet to get. */
export class Backlog {
  /** Of all that is queued. The tier's answers about those rows are out of date. */
  changes = new ChangeSet();
  size = 0;
  /** Its latest attempt failed. */
  isFailing = false;
  readonly #batches: Batch[] = [];
  #copying: Promise<void> = Promise.resolve();
  #mayBeStored = false;

  constructor(readonly adapter: Adapter) {}

  add(batch: Batch): void {
    this.#batches.push(batch);
    this.#count(batch);
  }

  /** Resolves once all that is queued now has been stored. */
  flush(): Promise<void> {
    const last = this.#batches.at(-1);
    if (!last) return Promise.resolve();
    const copying = this.#copying.then(() => (this.#batches.includes(last) ? this.#copy() : undefined));
    this.#copying = copying.catch(() => undefined);
    return copying;
  }

  #count({ size, changes }: Batch): void {
    this.size += size;
    this.changes = this.changes.joinedWith(changes);
  }

  /** A refusal must hold up neither what came before it, nor anything once its row has been mended. */
  async #copy(): Promise<void> {
    const count = this.#batches.length;
    try {
      await this.#copyFirst(count);
    } catch (error) {
      this.isFailing = true;
      if (isUnreachable(error) || mayHaveCommitted(error)) throw error;
      // Leaving out a row that clashes would let its later delete remove the one that the tier has from elsewhere.
      const [outcome] =
        error instanceof UniqueViolationError ? [] : await Promise.allSettled([this.#copyFirst(count, withFinalRows)]);
      if (outcome?.status !== 'fulfilled') for (let done = 0; done < count; done++) await this.#copyFirst(1);
    }
    this.isFailing = false;
  }

  /** In one transaction, so the tier only ever has a state that the other had. */
  async #copyFirst(count: number, rewrite = (steps: readonly Step[]) => steps): Promise<void> {
    const taken = this.#batches.slice(0, count);
    const outcomes = await Promise.all(taken.map(({ isCommitted }) => isCommitted));
    const steps = rewrite(taken.flatMap((batch, position) => (outcomes[position] ? batch.steps : [])));
    const changes = taken.reduce((all, batch) => all.joinedWith(batch.changes), new ChangeSet());
    await atomicallyOn(this.adapter, changes, async (scope) => {
      for (const step of steps) await apply(this.adapter, step, scope, this.#mayBeStored);
    }).catch((error: unknown) => {
      this.#mayBeStored ||= mayHaveCommitted(error);
      throw error;
    });
    this.#batches.splice(0, count);
    for (const { size } of taken) this.size -= size;
    // While a tier works off single batches, too many changes are cheaper than counting them anew each time.
    if (count === 1 && this.isFailing && this.#batches.length > 0) return;
    [this.changes, this.size, this.#mayBeStored] = [new ChangeSet(), 0, false];
    for (const batch of this.#batches) this.#count(batch);
  }
}
