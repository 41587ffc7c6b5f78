import { platform as chosen } from '#platform';
import type { Platform } from './platform';

/** For the other entry points. Their declarations cannot name `#platform`, which TypeScript's older resolution does not know. */
export const platform: Platform = chosen;
