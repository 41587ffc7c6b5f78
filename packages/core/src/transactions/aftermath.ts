import type { ChangeSet } from '../changes/change-set';
import type { ChangeHub } from '../changes/hub';
import { after, type Eventual } from '../values/eventual';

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

  publish(hub: ChangeHub | undefined): Promise<unknown> | undefined {
    return this.changes && hub?.publish(this.changes);
  }

  /** Caches come first, since the callbacks may read. */
  follow(hub: ChangeHub | undefined): Eventual<unknown> {
    const { callbacks } = this;
    if (!callbacks) return this.publish(hub);
    return after(this.publish(hub), async () => {
      for (const callback of callbacks) await callback();
    });
  }

  /** For a savepoint, whose commit is only as good as that of the unit around it. */
  handTo(outer: Aftermath): void {
    if (this.changes) outer.addChanges(this.changes);
    if (this.callbacks) for (const callback of this.callbacks) outer.addCallback(callback);
  }
}
