import type { Operation } from '../metadata/draft';
import type { Loose } from '../metadata/loose';
import { type ContextLink, currentFrame, inFrame } from './frame';

/** Lets a context that is kept after its call still say what that call was. */
export let noteOperation: (context: Context, operation: Operation) => void;

/**
 * Values that travel with a call, such as who is making it. A lookup falls through to the parent.
 *
 * @example
 * await Context.run({ user: { id: 7 } }, () => posts.create(values)); // handlers read context.get('user')
 */
export class Context {
  static {
    noteOperation = (context, operation) => (context.#lastOperation = operation);
  }

  /** Most contexts are made for one call, and never get a value. */
  #values: Map<string, unknown> | undefined;
  #lastOperation: Operation | undefined;
  readonly #madeAt = Date.now();
  #parent: Context | undefined;

  constructor(values?: object) {
    if (values !== undefined) this.#values = new Map(Object.entries(values));
  }

  /** The ambient context, if there is one. */
  static get current(): Context | undefined {
    return currentFrame().link?.context;
  }

  /** Makes these values ambient for `work` and all that it awaits, on top of those that are ambient already. */
  static run<T>(values: object, work: () => T): T {
    const frame = currentFrame();
    const outer = frame.link;
    const context = values instanceof Context ? values : (outer?.context.child(values) ?? new Context(values));
    const link = {
      context,
      operation: outer?.operation,
      time: outer?.time,
      outer,
      session: outer?.session ?? context,
    };
    return inFrame({ ...frame, link }, work);
  }

  get parent(): Context | undefined {
    return this.#parent;
  }

  /** What the repository call that uses this context is doing. */
  get operation(): Operation | undefined {
    return this.#link()?.operation ?? this.#lastOperation ?? this.#parent?.operation;
  }

  /** When that call began, which is the time that its stamps get. Outside a call, when the context was made. */
  get timestamp(): Date {
    return new Date(this.#link()?.time ?? this.#madeAt);
  }

  get<T = Loose>(key: string): T | undefined {
    return this.#holderOf(key)?.get(key) as T | undefined;
  }

  has(key: string): boolean {
    return this.#holderOf(key) !== undefined;
  }

  /** Sets a value on this context, never on its parent. */
  set(key: string, value: unknown): this {
    (this.#values ??= new Map()).set(key, value);
    return this;
  }

  /** Sets several values. */
  accumulate(values: object): this {
    for (const [key, value] of Object.entries(values)) this.set(key, value);
    return this;
  }

  /** A new context whose parent is this one. */
  child(values?: object): Context {
    const child = new Context(values);
    child.#parent = this;
    return child;
  }

  #holderOf(key: string): Map<string, unknown> | undefined {
    let holder = this.#inheritedHolderOf(key);
    for (let link = holder ? undefined : this.#link(); link && !holder; link = link.outer) {
      holder = link.context.#inheritedHolderOf(key);
    }
    return holder;
  }

  #inheritedHolderOf(key: string): Map<string, unknown> | undefined {
    if (this.#values?.has(key)) return this.#values;
    return this.#parent ? this.#parent.#inheritedHolderOf(key) : undefined;
  }

  /** One context may serve many calls at once, so what belongs to a call is found from the flow, not kept here. */
  #link(): ContextLink | undefined {
    for (let link = currentFrame().link; link; link = link.outer) if (link.context === this) return link;
    return this.#parent ? this.#parent.#link() : undefined;
  }
}
