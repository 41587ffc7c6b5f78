import type { TableCommit } from 'decorm/internal/memory';
import { headAfter, newStamp } from '../format';
import {
  blockOf,
  FORMAT,
  idsIn,
  MARKER_SLOT,
  maskOf,
  type PagedHead,
  type PagedTable,
  type PageRef,
  pagesOf,
  type SlotRef,
  slotText,
} from './pages';

/** What a commit has to do to a key-value store. */
export interface CommitPlan {
  /** Written first, in this order, to slots that no head names yet. */
  readonly values: readonly (readonly [slot: number, text: string])[];
  /** To write it is to commit. */
  readonly head: PagedHead;
  /** The slots of pages that have lost rows. */
  readonly thinned: readonly number[];
}

export function planCommit(before: PagedHead | undefined, commits: readonly TableCommit[]): CommitPlan {
  const stamp = newStamp();
  const values: [number, string][] = [];
  const thinned: number[] = [];
  let nextSlot = before?.nextSlot ?? MARKER_SLOT + 1;

  function add(json: string): readonly [number, string] {
    values.push([nextSlot, slotText(stamp, json)]);
    return [nextSlot++, stamp];
  }

  function tableAfter({ name, lastNumber, schema, rows, changedIds }: TableCommit): PagedTable {
    const old = schema ? undefined : before?.tables.find((table) => table.name === name);
    const touched = new Set(changedIds.map(blockOf));
    const rewritten = new Set(changedIds.filter((id) => rows.has(id)).map(blockOf));
    const kept = (old?.pages ?? []).flatMap((page): PageRef[] => {
      const [slot, written, block, mask] = page;
      if (!touched.has(block)) return [page];
      const left = rewritten.has(block) ? 0 : maskOf(idsIn(block, mask).filter((id) => rows.has(id)));
      if (left === 0) return [];
      if (left !== mask) thinned.push(slot);
      return [[slot, written, block, left]];
    });
    const schemaRef = old?.schema ?? add(JSON.stringify(schema));
    const added = [...rewritten].flatMap((block) =>
      pagesOf(block, rows).map(({ mask, json }): PageRef => [...add(json), block, mask]),
    );
    return { name, lastNumber, schema: schemaRef, pages: [...kept, ...added].sort((a, b) => a[2] - b[2]) };
  }

  const tables = commits.map(tableAfter);
  const used = new Set(slotsOf(tables));
  const obsolete = slotsOf(before?.tables ?? []).filter((slot) => !used.has(slot));
  return { values, head: { ...headAfter(FORMAT, before, tables), nextSlot, obsolete }, thinned };
}

function slotsOf(tables: readonly PagedTable[]): number[] {
  return tables.flatMap(({ schema, pages }): SlotRef[] => [schema, ...pages]).map(([slot]) => slot);
}
