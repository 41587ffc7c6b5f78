import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { readFile, realTarget, replaceFile, syncFolder } from './files';
import type { AsyncSlot, Platform } from './platform';

const TAG_BYTES = 16;

export const platform: Platform = {
  hasAsyncContext: true,
  createAsyncSlot<T>(): AsyncSlot<T> {
    const storage = new AsyncLocalStorage<T>();
    return { get: () => storage.getStore(), run: (value, work) => storage.run(value, work) };
  },
  keepContext() {
    const resource = new AsyncResource('decorm');
    return (work) => resource.runInAsyncScope(work);
  },
  afterThisTick: (work) => process.nextTick(work),
  encrypt(key, nonce, bound, data) {
    const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(bound);
    return Buffer.concat([cipher.update(data), cipher.final(), cipher.getAuthTag()]);
  },
  decrypt(key, nonce, bound, data) {
    const cipher = createDecipheriv('aes-256-gcm', key, nonce, { authTagLength: TAG_BYTES }).setAAD(bound);
    cipher.setAuthTag(data.subarray(-TAG_BYTES));
    return Buffer.concat([cipher.update(data.subarray(0, -TAG_BYTES)), cipher.final()]);
  },
  toBase64: (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('base64'),
  // A copy, because a small Buffer is a view of memory that other Buffers share.
  fromBase64: (text) => new Uint8Array(Buffer.from(text, 'base64')),
  readFile,
  realTarget,
  replaceFile,
  syncFolder,
};
