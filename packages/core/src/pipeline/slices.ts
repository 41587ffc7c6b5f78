import { after, type Eventual, promised } from '../values/eventual';
import type { Call } from './call';
import { type ParsedInput, parseInputs } from './input';

/** So few that what is made on the way to their rows is garbage before the collector comes to copy it. */
export const ROWS_PER_SLICE = 250;

type Step = (inputs: ParsedInput[]) => Eventual<void>;

/** Parses a batch and hands it to `step` a slice at a time. */
export function eachSlice(call: Call, sources: readonly unknown[], step: Step): Eventual<void> {
  const { cleansInput, attached, sealed } = call.plan;
  // Nothing slow may be done for one row while a later one could still be refused.
  const size = cleansInput || attached.length > 0 || sealed.length > 0 ? sources.length : ROWS_PER_SLICE;
  const parse = (first: number, end?: number): Eventual<ParsedInput[]> =>
    parseInputs(call, sources.slice(first, end), { first });
  for (let first = 0; first < sources.length; first += size) {
    const end = first + size;
    const pending = after(parse(first, end), step);
    if (!pending) continue;
    if (end >= sources.length) return pending;
    // The caller may change its objects as soon as the call has returned.
    const rest = promised(() => parse(end));
    rest.catch(() => undefined);
    return pending.then(() => rest).then(step);
  }
}
