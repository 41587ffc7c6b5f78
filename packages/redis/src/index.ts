export { type RedisClient, type RedisOptions, redisStore } from './redis-store';
