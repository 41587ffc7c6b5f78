import { QueryError } from '../errors/errors';

/** How many more rows a query may include. A row counts once for each place where it appears. */
export class Allowance {
  left: number;

  constructor(readonly most = Infinity) {
    this.left = most;
  }

  require(count: number): void {
    if (count <= this.left) return;
    throw new QueryError(
      `A query may include ${this.most} related rows. Give its includes a limit, or ask for a smaller page.`,
    );
  }

  spend(count: number): void {
    this.require(count);
    this.left -= count;
  }
}
