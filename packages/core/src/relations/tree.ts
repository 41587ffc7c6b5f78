import type { Row } from '../adapter/adapter';
import type { Call } from '../pipeline/call';
import { identityOfRow } from '../pipeline/keys';
import type { Branch, Include } from '../query/compile-query';
import type { Allowance } from './allowance';
import { fieldsNeededBy } from './columns-needed';
import { fetchRelated } from './fetch-related';

/** One appearance of a row under one of the query's rows. */
export interface TreeNode {
  readonly row: Row;
  /** How often the row at its top appears. */
  readonly weight: number;
  /** The rows that have been followed under that top. */
  readonly followed: Set<unknown>;
  /** Absent at the last level, and for a row that has come up before. */
  related?: readonly TreeNode[];
}

/**
 * Follows a relation level by level, and gives the nodes by level, the query's own rows first. Under each of the
 * query's rows a row is followed once, which ends circles and keeps a dense graph from unfolding into all of its paths.
 */
export async function growTrees(
  call: Call,
  include: Include,
  rows: readonly Row[],
  weights: readonly number[] | undefined,
  allowance: Allowance,
): Promise<TreeNode[][]> {
  const identify = (row: Row): unknown => identityOfRow(call.plan, row);
  const branch = include.branches[0] as Branch;
  const wanted = { many: include.relation.many, also: fieldsNeededBy(call.plan, include) };
  let level: TreeNode[] = rows.map((row, i) => ({
    row,
    weight: weights?.[i] ?? 1,
    followed: new Set([identify(row)]),
  }));
  const fetched = new Map<unknown, readonly Row[]>();
  const levels = [level];
  for (let depth = 0; depth < (include.depth ?? 1) && level.length > 0; depth++) {
    const unknown = level.map(({ row }) => row).filter((row) => !fetched.has(identify(row)));
    if (unknown.length > 0) {
      const { distinct, listsOf } = await fetchRelated(call, branch, unknown, allowance, wanted);
      listsOf(distinct).forEach((list, i) => fetched.set(identify(unknown[i] as Row), list));
    }
    const next: TreeNode[] = [];
    for (const node of level) {
      const { weight, followed } = node;
      node.related = (fetched.get(identify(node.row)) ?? []).map((row) => ({ row, weight, followed }));
      allowance.spend(node.related.length * weight);
      for (const child of node.related) {
        if (followed.size < followed.add(identify(child.row)).size) next.push(child);
      }
    }
    levels.push(level.flatMap((node) => node.related ?? []));
    level = next;
  }
  return levels;
}
