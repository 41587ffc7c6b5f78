import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex } from '@noble/hashes/utils';

/** SHA-256 in hex. The platform's own is asynchronous in browsers, and callers need it at once. */
export function sha256Hex(text: string): string {
  return bytesToHex(sha256(text));
}
