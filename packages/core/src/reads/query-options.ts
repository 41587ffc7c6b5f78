import { AGGREGATE_OPTIONS } from '../query/compile-aggregate';
import { FIND_OPTIONS, PLUCK_OPTIONS } from './find';
import { PAGINATE_OPTIONS, SCROLL_OPTIONS } from './paging';

/** The options that each kind of query takes. */
export const QUERY_OPTIONS = {
  find: FIND_OPTIONS,
  pluck: PLUCK_OPTIONS,
  paginate: PAGINATE_OPTIONS,
  scroll: SCROLL_OPTIONS,
  aggregate: [...AGGREGATE_OPTIONS, 'signal', 'cache'],
};
