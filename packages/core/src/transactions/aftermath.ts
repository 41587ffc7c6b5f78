import type { ChangeSet } from '../changes/change-set';
import type { ChangeHub } from '../changes/hub';
import { tick } from './gate';
import { mayHaveCommitted } from './refusals';

/** What a unit of work leaves to be done if it commits, or else. */
export class Aftermath {
  /** The `tick` of an outermost unit's commit. */
  committedAt: number | undefined;
  changes: ChangeSet | undefined;
  callbacks: (() => Promise<void>)[] | undefined;
  #undos: (() => void)[] | undefined;
  #cleanups: ((error: unknown) => Promise<void>)[] | undefined;

  addChanges(changes: ChangeSet): void {
    if (!changes.isEmpty) this.changes = this.changes?.joinedWith(changes) ?? changes;
  }

  addCallback(callback: () => Promise<void>): void {
    (this.callbacks ??= []).push(callback);
  }

  addUndo(undo: () => void): void {
    (this.#undos ??= []).push(undo);
  }

  /** For an outermost unit's rollback, whose caller waits for it. It must not reject. */
  addCleanup(cleanup: (error: unknown) => Promise<void>): void {
    (this.#cleanups ??= []).push(cleanup);
  }

  /** For a rollback. One that may have been a commit has still to be published. */
  undo(hub: ChangeHub | undefined, error: unknown): Promise<unknown> | undefined {
    for (const undo of this.#undos?.toReversed() ?? []) undo();
    const publishing = mayHaveCommitted(error) ? this.#publish(hub) : undefined;
    return this.#cleanups ? Promise.all([publishing, ...this.#cleanups.map((cleanup) => cleanup(error))]) : publishing;
  }

  #publish(hub: ChangeHub | undefined): Promise<unknown> | undefined {
    return this.changes && hub?.publish(this.changes);
  }

  /** Caches come first, since the callbacks may read. */
  follow(hub: ChangeHub | undefined): Promise<unknown> | undefined {
    this.committedAt = tick();
    const publishing = this.#publish(hub);
    return this.callbacks ? callAll(this.callbacks, publishing) : publishing;
  }

  /** For a savepoint, whose commit is only as good as that of the unit around it. */
  handTo(outer: Aftermath): void {
    if (this.changes) outer.addChanges(this.changes);
    if (this.callbacks) for (const callback of this.callbacks) outer.addCallback(callback);
    this.handUndosTo(outer);
  }

  /** For a commit in a sandbox, which has its effects at once and is taken back all the same. */
  handUndosTo(outer: Aftermath): void {
    if (this.#undos) for (const undo of this.#undos) outer.addUndo(undo);
  }
}

function callAll(callbacks: readonly (() => Promise<void>)[], first: Promise<unknown> | undefined): Promise<void> {
  const inOrder = async (): Promise<void> => {
    for (const callback of callbacks) await callback();
  };
  return first?.then(inOrder) ?? inOrder();
}
