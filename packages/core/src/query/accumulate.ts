import type { Computation } from '../adapter/adapter';
import { identityOf } from '../adapter/columns';
import type { ColumnSchema } from '../adapter/table-schema';
import { addDecimals, divideDecimal } from '../values/decimal';
import type { JsonValue } from '../values/json';
import { comparatorOf } from './evaluate';

/** Computes one figure for one group, from the values that are not null. */
export interface Accumulator {
  add(value: JsonValue): void;
  result(): JsonValue;
}

/** The one meaning of each figure in JavaScript. `input` is the column that is read, and `output` the result's. */
export function accumulatorOf({ fn, distinct }: Computation, input: ColumnSchema, output: ColumnSchema): Accumulator {
  let count = 0;
  let current: JsonValue = null;
  if (fn === 'count') {
    const seen = new Set<unknown>();
    return {
      add: (value) => void (count = distinct ? seen.add(identityOf(input, value)).size : count + 1),
      result: () => count,
    };
  }
  const combine = combinerOf(fn, input);
  return {
    add: (value) => void (current = count++ === 0 ? value : combine(current, value)),
    result() {
      if (fn !== 'avg' || current === null) return current;
      return typeof current === 'number' ? current / count : divideDecimal(current as string, count, output.scale ?? 0);
    },
  };
}

function combinerOf(fn: Computation['fn'], column: ColumnSchema): (left: JsonValue, right: JsonValue) => JsonValue {
  if (fn === 'min' || fn === 'max') {
    const [compare, sign] = [comparatorOf(column), fn === 'min' ? 1 : -1];
    return (left, right) => (sign * compare(left, right) <= 0 ? left : right);
  }
  return (left, right) =>
    typeof left === 'number' ? left + (right as number) : addDecimals(left as string, right as string);
}
