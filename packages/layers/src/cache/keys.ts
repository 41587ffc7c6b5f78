import type { Adapter, FilterRequest, TableSchema } from 'decorm';
import { oncePer, sha256Hex, walkRequest } from 'decorm/internal';

export interface Keyed {
  /** Equal only for requests that have the same answer. A request has its caller's rules and tenant in its filter. */
  readonly key: string;
  /** The names of all that it reads. */
  readonly tables: readonly string[];
}

/** Gives undefined for a request that reads a view, whose changes cannot be seen. */
export function keyMakerFor(adapter: Adapter): (method: string, request: FilterRequest) => Keyed | undefined {
  // Another database, or another release's model, may use the same store.
  const describe = oncePer(({ name, schema, columns }: TableSchema) => ({
    digest: sha256Hex(JSON.stringify([adapter.server?.identity, schema, name, columns])).slice(0, 32),
    names: [name],
  }));
  return (method, request) => {
    const { table } = request;
    const joined: TableSchema[] = [];
    walkRequest(request, { join: (join) => joined.push(join.table) });
    if (table.isView || joined.some(({ isView }) => isView)) return undefined;
    const { digest, names } = describe(table);
    const shorten = (_name: string, value: unknown): unknown =>
      joined.includes(value as TableSchema) ? describe(value as TableSchema).digest : value;
    const key =
      digest + method + JSON.stringify({ ...request, table: undefined }, joined.length > 0 ? shorten : undefined);
    return { key, tables: joined.length > 0 ? [...new Set([...names, ...joined.map(({ name }) => name)])] : names };
  };
}
