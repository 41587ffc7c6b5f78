export { cached, type CacheOptions } from './cache/cached';
export type { CacheStore } from './cache/store';
export { retrying, type RetryOptions } from './retrying';
export type { Tier, TieredOptions } from './tiers/options';
export { tiered, type TieredAdapter } from './tiers/tiered';
