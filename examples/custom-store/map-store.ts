import { BaseRepository, ConflictError, type Input, NotFoundError } from 'decorm';

type Rows<M> = Map<number, M | undefined>;

/** Keeps any model with a numbered `id` in a Map. A transaction's writes wait in a second Map until it commits. */
export class MapStore<M extends { id: number }> extends BaseRepository<M> {
  readonly #rows: Rows<M> = new Map();
  #lastId = 0;

  async create(input: Input<M>): Promise<M> {
    const row = input as M;
    row.id ??= this.#lastId + 1;
    if (this.#find(row.id)) throw new ConflictError(`Another ${this.class.name} has this id.`);
    this.#lastId = Math.max(this.#lastId, row.id);
    return this.#put(row);
  }

  async read(id: number): Promise<M> {
    const row = this.#find(id);
    if (!row) throw new NotFoundError(`There is no ${this.class.name} with this id.`);
    return row;
  }

  async update(input: Input<M>): Promise<M> {
    return this.#put(input as M);
  }

  async delete(id: number): Promise<M> {
    const row = await this.read(id);
    this.#staged.set(id, undefined);
    return row;
  }

  protected override begin(): Rows<M> {
    return new Map();
  }

  protected override commit(staged: Rows<M>): void {
    for (const [id, row] of staged) {
      if (row) this.#rows.set(id, row);
      else this.#rows.delete(id);
    }
  }

  protected override rollback(staged: Rows<M>): void {
    staged.clear();
  }

  /** Every write runs in a transaction, so only a read can be without one. */
  get #staged(): Rows<M> {
    return (this.handle as Rows<M> | undefined) ?? this.#rows;
  }

  #find(id: number): M | undefined {
    return (this.#staged.has(id) ? this.#staged : this.#rows).get(id);
  }

  #put(row: M): M {
    this.#staged.set(row.id, row);
    return row;
  }
}
