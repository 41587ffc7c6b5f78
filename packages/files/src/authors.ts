import { Context } from 'decorm';
import { type FieldPlan, isUnruled, type Plan } from 'decorm/internal';

/**
 * The field that says as whom each row is written. Only an import that has no user and no rules takes that from the file,
 * since the rows would otherwise lose their owners.
 */
export function authorFieldOf({ stamped }: Plan): FieldPlan | undefined {
  if (!isUnruled() || (Context.current?.get<unknown>('user') ?? null) !== null) return undefined;
  const authors = stamped.filter(({ stamp }) => stamp?.isAuthor);
  return authors.find(({ stamp }) => !stamp?.onChange) ?? authors[0];
}

/** Cuts the rows wherever the author changes. */
export function runsByAuthor<Row extends { readonly author: unknown }>(rows: readonly Row[]): Row[][] {
  const runs: Row[][] = [];
  for (const row of rows) {
    const run = runs.at(-1);
    if (run && run[0]?.author === row.author) run.push(row);
    else runs.push([row]);
  }
  return runs;
}
