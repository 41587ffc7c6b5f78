import type { Row } from '../adapter/adapter';
import type { Host } from '../pipeline/host';
import { isList, isObject } from '../values/kinds';
import { type AttachmentStore, storesOf } from './attachment';

/** Lets the attachments of whatever rows a request has given be read. */
export function withFiles<T>({ plan, linkIfAny }: Host, result: T): T {
  const [store, rows] = [linkIfAny?.attachments, isObject(result) && !isList(result) ? result.rows : result];
  for (const { column } of store && isList(rows) ? plan.attached : []) {
    for (const row of rows as readonly (Row | undefined)[]) {
      const stored = row?.[column];
      if (isObject(stored)) storesOf.set(stored, store as AttachmentStore);
    }
  }
  return result;
}
