import type { ChangeSet } from '../changes/change-set';

/** What a unit of work leaves to be done if it commits. */
export class Aftermath {
  changes: ChangeSet | undefined;
  callbacks: (() => Promise<void>)[] | undefined;

  addChanges(changes: ChangeSet): void {
    if (!changes.isEmpty) this.changes = this.changes?.joinedWith(changes) ?? changes;
  }

  addCallback(callback: () => Promise<void>): void {
    (this.callbacks ??= []).push(callback);
  }

  /** For a savepoint, whose commit is only as good as that of the unit around it. */
  handTo(outer: Aftermath): void {
    if (this.changes) outer.addChanges(this.changes);
    if (this.callbacks) for (const callback of this.callbacks) outer.addCallback(callback);
  }
}
