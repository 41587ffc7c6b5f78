import { UnsupportedError } from '../errors/errors';
import type { AsyncSlot, Platform } from './platform';

function refuseFiles(): Promise<never> {
  return Promise.reject(
    new UnsupportedError('A browser has no files. Leave the path out, and keep the bytes yourself.'),
  );
}

function aesGcm(direction: 'encrypt' | 'decrypt'): Platform['encrypt'] {
  return async (raw, iv, additionalData, data) => {
    const key = await crypto.subtle.importKey('raw', raw, 'AES-GCM', false, [direction]);
    return new Uint8Array(await crypto.subtle[direction]({ name: 'AES-GCM', iv, additionalData }, key, data));
  };
}

export const platform: Platform = {
  hasAsyncContext: false,
  // Browsers have no async context, so the value lasts only until the first `await`.
  createAsyncSlot<T>(): AsyncSlot<T> {
    let current: T | undefined;
    return {
      get: () => current,
      run(value, work) {
        const outer = current;
        current = value;
        try {
          return work();
        } finally {
          current = outer;
        }
      },
    };
  },
  keepContext: () => (work) => work(),
  afterThisTick: (work) => queueMicrotask(work),
  encrypt: aesGcm('encrypt'),
  decrypt: aesGcm('decrypt'),
  toBase64: (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join('')),
  fromBase64: (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0)),
  readFile: refuseFiles,
  realTarget: refuseFiles,
  replaceFile: refuseFiles,
  syncFolder: refuseFiles,
};
