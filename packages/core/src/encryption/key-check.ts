import type { Adapter, FilterRequest, RequestScope } from '../adapter/adapter';
import type { TableSchema } from '../adapter/table-schema';
import { walkRequest } from '../adapter/walk';
import { anyOf, isNull, not } from '../query/filters';
import { encryptedPlanOf } from './encrypted-tables';
import { keyNamedIn, type Keyring } from './keyring';
import { encryptedAt } from './search';

/** So many from each end, so that one damaged value does not pass for a wrong key. */
const SAMPLE_ROWS = 3;

/**
 * A write or a search decrypts nothing, so under a wrong key it would succeed, and store what nobody else can read. The
 * keys are therefore tried once on a table's first and last values.
 */
export class KeyCheck {
  readonly #passed = new Set<TableSchema>();

  constructor(
    readonly adapter: Adapter,
    readonly keyring: Keyring,
  ) {}

  async beforeSearch(request: FilterRequest, scope: RequestScope): Promise<void> {
    const searched = new Set<TableSchema>();
    walkRequest(request, {
      leaf(table, leaf) {
        const sources = leaf.op === 'tupleIn' ? leaf.columns.map((column) => ({ column })) : [leaf];
        if (leaf.op !== 'isNull' && sources.some((source) => encryptedAt(table, source)))
          searched.add((leaf.op !== 'tupleIn' && leaf.through?.at(-1)?.table) || table);
      },
    });
    for (const table of searched) await this.beforeWrite(table, scope);
  }

  async beforeWrite(table: TableSchema, scope: RequestScope): Promise<void> {
    const plan = encryptedPlanOf(table);
    if (!plan || this.#passed.has(table)) return;
    const columns = plan.encrypted.map(({ column }) => column);
    const where = anyOf(columns.map((column) => not(isNull(column))));
    const failures = new Map<string, unknown>();
    const working = new Set<string>();
    for (const direction of ['asc', 'desc'] as const) {
      const order = table.key.map((column) => ({ column, direction }));
      const request = Object.freeze({ table, where, columns, order, limit: SAMPLE_ROWS });
      for (const row of await this.adapter.select(request, { ...scope, cache: 'bypass', trace: undefined })) {
        for (const field of plan.encrypted) {
          const text = row[field.column] ?? null;
          const key = keyNamedIn(text);
          if (key === undefined || working.has(key)) continue;
          await this.keyring.tryKey(plan, field, text).then(
            () => working.add(key),
            (error: unknown) => failures.set(key, error),
          );
        }
      }
    }
    for (const [key, failure] of failures) if (!working.has(key)) throw failure;
    this.#passed.add(table);
  }
}
