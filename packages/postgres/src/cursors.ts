import type { SelectRequest } from 'decorm';
import type { Statement } from 'decorm/internal/sql';

/** Each step is a statement, so that `statementTimeout` does not limit the length of a stream. */
const LOCKED_AT_ONCE = 1000;

type Run = (statement: Statement) => Promise<{ readonly count: number }>;

/**
 * A plain cursor locks a row when it gets there, and passes over one that its own transaction has changed by then. So
 * one that locks goes through all its rows first, unless it is to leave some to other workers.
 */
export async function declareCursor(
  name: string,
  { lock, whenLocked }: SelectRequest,
  { text, values }: Statement,
  run: Run,
): Promise<void> {
  if (!lock || whenLocked === 'skip')
    return void (await run({ text: `DECLARE ${name} NO SCROLL CURSOR FOR ${text}`, values }));
  const kept = `WITH decorm_rows AS MATERIALIZED (${text}) SELECT * FROM decorm_rows`;
  await run({ text: `DECLARE ${name} SCROLL CURSOR FOR ${kept}`, values });
  for (let count = LOCKED_AT_ONCE; count === LOCKED_AT_ONCE;)
    ({ count } = await run({ text: `MOVE ${LOCKED_AT_ONCE} IN ${name}`, values: [] }));
  await run({ text: `MOVE ABSOLUTE 0 IN ${name}`, values: [] });
}
