import { deepEqual, EVERY_ROW, type Plan, snakeCase, type Values } from 'decorm/internal';
import type { Ledger } from './ledger';
import { BASES, OUTBOX, REJECTED } from './tables';
import type { Write } from './write';

/** Gives a field that has `renamedFrom` its new name in the writes and rows that are kept beside its table. */
export async function followRenames(ledger: Ledger, plan: Plan): Promise<void> {
  const renamed = plan.stored.filter(({ options }) => options.renamedFrom !== undefined);
  if (renamed.length === 0) return;
  const nameNow = (name: string): string => {
    const spellings: unknown[] = plan.fieldsByName.has(name) ? [] : [name, snakeCase(name)];
    return renamed.find(({ options }) => spellings.includes(options.renamedFrom))?.name ?? name;
  };
  const follow = (fields: unknown): unknown =>
    fields && Object.fromEntries(Object.entries(fields as Values).map(([name, value]) => [nameNow(name), value]));

  for (const table of [OUTBOX, REJECTED]) {
    const changes = (await ledger.select(table, EVERY_ROW)).flatMap(({ id, write: stored }) => {
      const old = stored as unknown as Write;
      if (old.table !== plan.table) return [];
      const { key, values, before, changed } = old;
      const members = {
        key: plan.keys.length > 1 ? follow(key) : key,
        before: follow(before),
        changed: follow(changed),
      };
      const write = { ...old, ...members, ...(values && { values: follow(values) }) };
      return deepEqual(write, old) ? [] : [{ id, write }];
    });
    await ledger.update(table, changes);
  }
  const bases = (await ledger.select(BASES, EVERY_ROW)).filter(
    ({ table_name, base }) => table_name === plan.table && !deepEqual(follow(base), base),
  );
  await ledger.update(
    BASES,
    bases.map(({ row_id, base }) => ({ row_id, base: follow(base) })),
  );
}
