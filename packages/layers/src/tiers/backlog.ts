import type { Adapter } from 'decorm';
import { ChangeSet, mayHaveCommitted } from 'decorm/internal';
import { apply, atomicallyOn, type Step } from './steps';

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

  /** In one transaction, so the tier only ever has a state that the other had. */
  async #copy(): Promise<void> {
    const taken = [...this.#batches];
    const changes = new ChangeSet().joinedWith(this.changes);
    const outcomes = await Promise.all(taken.map(({ isCommitted }) => isCommitted));
    try {
      await atomicallyOn(this.adapter, changes, async (scope) => {
        for (const { steps } of taken.filter((_batch, position) => outcomes[position]))
          for (const step of steps) await apply(this.adapter, step, scope, this.#mayBeStored);
      });
    } catch (error) {
      this.isFailing = true;
      this.#mayBeStored ||= mayHaveCommitted(error);
      throw error;
    }
    this.#batches.splice(0, taken.length);
    [this.changes, this.size, this.isFailing, this.#mayBeStored] = [new ChangeSet(), 0, false, false];
    for (const batch of this.#batches) this.#count(batch);
  }
}
