// Processes of different releases share a channel, so what this writes is a format: see docs/scaling.md.
import { ChangeSet, isList, isPlainObject } from 'decorm/internal';

/** PostgreSQL takes less than 8,000 bytes. */
const MOST_BYTES = 7900;

/** A table with more is announced without them. */
const MOST_KEYS = 1000;

/** In ASCII, a character is a byte in every server's encoding. */
function jsonOf(value: unknown): string {
  return JSON.stringify(value).replace(/[^ -~]/g, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function payloadsOf(from: string, { isAnything, tables }: ChangeSet): string[] {
  if (isAnything) return [jsonOf({ from })];
  return [...tables].flatMap(([table, identities]) => {
    const keyless = [jsonOf({ from, table })];
    if (!identities || identities.size > MOST_KEYS) return keyless;
    const room = MOST_BYTES - jsonOf({ from, table, keys: [] }).length;
    const parts: string[][] = [];
    let left = 0;
    for (const identity of identities) {
      const size = jsonOf(identity).length + 1;
      if (size > room) return keyless;
      if (size > left) [left] = [room, parts.push([])];
      parts.at(-1)?.push(identity);
      left -= size;
    }
    return parts.map((keys) => jsonOf({ from, table, keys }));
  });
}

/** Whatever is not understood may mean any change. */
export function readPayload(text: string): { from?: unknown; changes: ChangeSet } {
  let payload: unknown;
  try {
    payload = JSON.parse(text);
  } catch {
    return { changes: ChangeSet.ANYTHING };
  }
  const { from, table, keys } = isPlainObject(payload) ? payload : ({} as Record<string, unknown>);
  if (typeof table !== 'string') return { from, changes: ChangeSet.ANYTHING };
  const hasKeys = isList(keys) && keys.every((key) => typeof key === 'string');
  return { from, changes: new ChangeSet().add(table, hasKeys ? keys : undefined) };
}
