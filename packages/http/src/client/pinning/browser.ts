import { UnsupportedError } from 'decorm';

export function pinnedFetch(_fingerprints: readonly string[]): typeof fetch {
  throw new UnsupportedError('A browser shows no certificates to a page, so `pin` works only in Node. Leave it out.');
}
