import { bytesToHex } from '@noble/hashes/utils';

const COUNTER_LIMIT = 0x1000;
let lastTime = 0;
let counter = 0;

/** A version 7 UUID (RFC 9562). A counter keeps those of one millisecond in the order they were made. */
export function timeOrderedUuid(): string {
  const now = Date.now();
  if (now > lastTime) [lastTime, counter] = [now, 0];
  else if (++counter === COUNTER_LIMIT) [lastTime, counter] = [lastTime + 1, 0];

  const random = crypto.getRandomValues(new Uint8Array(8));
  random[0] = ((random[0] ?? 0) & 0x3f) | 0x80;
  const time = lastTime.toString(16).padStart(12, '0');
  const tail = bytesToHex(random);
  return `${time.slice(0, 8)}-${time.slice(8)}-${(0x7000 | counter).toString(16)}-${tail.slice(0, 4)}-${tail.slice(4)}`;
}
