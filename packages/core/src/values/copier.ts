import type { Values } from './kinds';

/** How one property gets from a source to a target. Undefined is never written. */
export interface CopyStep<Extra = undefined> {
  readonly from: string | number;
  readonly to: string;
  /** It is called for an absent value too. */
  readonly convert?: (value: never, target: Values, extra: Extra) => unknown;
}

export type Copier<Extra = undefined> = (source: object, target: Values, extra: Extra) => Values;

/** Writing a function costs about as much as this many runs of the loop. */
const RUNS_BEFORE_WRITING = 100;

let mayWriteCode = true;
let writtenCount = 0;

/**
 * A loop over names makes the engine look each one up in a table, several times slower than code that spells them out. So
 * a copier that is used often gets such code, unless the host forbids `new Function`.
 */
export function compileCopier<Extra = undefined>(steps: readonly CopyStep<Extra>[]): Copier<Extra> {
  let runs = 0;
  let written: Copier<Extra> | undefined;
  return (source, target, extra) => {
    if (written) return written(source, target, extra);
    if (mayWriteCode && ++runs === RUNS_BEFORE_WRITING) written = writeCopier(steps);
    for (const { from, to, convert } of steps) {
      const given = (source as Values)[from];
      const value = convert ? convert(given as never, target, extra) : given;
      if (value !== undefined) target[to] = value;
    }
    return target;
  };
}

function writeCopier<Extra>(steps: readonly CopyStep<Extra>[]): Copier<Extra> | undefined {
  // Names enter the code only as JSON strings.
  const lines = steps.map(({ from, to, convert }, i) => {
    const given = `source[${JSON.stringify(from)}]`;
    const value = convert ? `convert${i}(${given}, target, extra)` : given;
    return `if ((value = ${value}) !== undefined) target[${JSON.stringify(to)}] = value;`;
  });
  const constants = steps.map((_step, i) => `const convert${i} = steps[${i}].convert;`);
  // Functions of the same text would share what the engine has learnt about them.
  const header = `return function copy${++writtenCount}(source, target, extra) { let value;`;
  const body = ["'use strict';", ...constants, header, ...lines, 'return target; }'].join('\n');
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- see above
    return (new Function('steps', body) as (given: typeof steps) => Copier<Extra>)(steps);
  } catch {
    mayWriteCode = false;
    return undefined;
  }
}

/** Makes empty objects with this prototype. Unlike `{}` and `Object.create`, they get room for the properties to come. */
export function blankMaker(prototype: object = Object.prototype): () => Values {
  function Blank(): void {}
  Blank.prototype = prototype;
  return () => new (Blank as unknown as new () => Values)();
}
