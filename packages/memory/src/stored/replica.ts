import { ChangeSet, Mutex } from 'decorm/internal';
import { Engine } from '../engine';
import { applyUpdates, commitOf } from './engine-changes';
import type { Store } from './store';

/** One adapter's copy of a stored database. */
export class Replica {
  readonly engine = new Engine();
  readonly #store: Store;
  readonly #translate: (cause: unknown) => unknown;
  readonly #onChanges: (changes: ChangeSet) => void;
  readonly #reading = new Mutex();
  /** A look at the store that has not begun yet, and so will do for anybody who asks now. */
  #nextLook: Promise<void> | undefined;
  #isFirstLook = true;
  #isWriting = false;

  /** `onChanges` is told of what others have committed. */
  constructor(store: Store, translate: (cause: unknown) => unknown, onChanges: (changes: ChangeSet) => void) {
    this.#store = store;
    this.#translate = translate;
    this.#onChanges = onChanges;
  }

  /** Takes in all that was committed before this call. While this adapter is the writer, there is nothing. */
  catchUp(): Promise<void> | undefined {
    if (this.#isWriting) return undefined;
    return (this.#nextLook ??= Promise.resolve().then(() =>
      this.#reading.run(() => {
        this.#nextLook = undefined;
        return this.#isWriting ? undefined : this.#look();
      }),
    ));
  }

  /** For the holder of the lock. From here to `endWriting`, only the caller changes the engine. */
  beginWriting(): Promise<void> {
    return this.#reading.run(async () => {
      await this.#look();
      this.#isWriting = true;
    });
  }

  /** Stores the engine's changes, and only then shows them to readers. Says whether there were any. */
  async save(): Promise<boolean> {
    const tables = commitOf(this.engine);
    try {
      if (tables) await this.#store.write(tables);
    } catch (error) {
      throw this.#translate(error);
    }
    this.engine.settle();
    return tables !== undefined;
  }

  /** Undoes whatever has not been saved. */
  endWriting(): void {
    this.engine.rollbackTo(0);
    this.engine.settle();
    this.#isWriting = false;
  }

  async #look(): Promise<void> {
    const store = this.#store;
    // Nobody can have read anything before the first.
    const isNews = !this.#isFirstLook;
    this.#isFirstLook = false;
    const updates = await store.read().catch((error: unknown) => Promise.reject(this.#translate(error) as Error));
    try {
      const changes = updates ? applyUpdates(this.engine, updates, store.place) : new ChangeSet();
      if (isNews) this.#onChanges(changes);
    } catch (error) {
      store.forget();
      throw error;
    }
  }
}
