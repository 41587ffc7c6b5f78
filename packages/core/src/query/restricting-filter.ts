import type { Filter } from '../adapter/filter';
import { QueryError } from '../errors/errors';
import { anywhere } from './anywhere';
import { compileFilter } from './compile-filter';
import { EVERY_ROW } from './filters';
import { Operator } from './op';
import type { Vantage } from './vantage';

/** For writes, where a filter that came out empty by accident must not mean every row. */
export function compileRestrictingFilter(vantage: Vantage, where: unknown, method: string): Filter {
  const filter = compileFilter(vantage, where);
  // Rules can make a join match nothing, which is no accident of the caller's.
  const restricts = filter !== EVERY_ROW || compileFilter(anywhere(vantage.plan), where) !== EVERY_ROW;
  if (restricts || (where instanceof Operator && where.name === 'all')) return filter;
  throw new QueryError(`The filter of ${method} restricts nothing. To reach every ${vantage.plan.name}, pass Op.all.`);
}
