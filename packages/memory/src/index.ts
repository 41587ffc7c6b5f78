export { memory, type MemoryAdapter, type MemoryOptions } from './memory-adapter';
export { MemoryRepository } from './memory-repository';
