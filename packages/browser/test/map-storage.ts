/** A store of the shape of localStorage, with a quota that counts characters as a browser's does. */
export class MapStorage {
  quota = Infinity;
  /** Runs before each call, and may throw in its place. */
  before: (method: string, key: string) => void = () => undefined;

  constructor(readonly items = new Map<string, string>()) {}

  get used(): number {
    return [...this.items].reduce((sum, [key, value]) => sum + key.length + value.length, 0);
  }

  getItem(key: string): string | null {
    this.before('getItem', key);
    return this.items.get(key) ?? null;
  }

  setItem(key: string, value: string): void {
    this.before('setItem', key);
    const growth = value.length - (this.items.get(key)?.length ?? -key.length);
    if (this.quota < Infinity && growth > 0 && this.used + growth > this.quota)
      throw new DOMException('The value is too large.', 'QuotaExceededError');
    this.items.set(key, value);
  }

  removeItem(key: string): void {
    this.before('removeItem', key);
    this.items.delete(key);
  }
}

/** The same store in the shape of AsyncStorage: each call takes effect in a later turn of the event loop. */
export function asynchronous(storage: MapStorage) {
  const later = () => new Promise((resolve) => setImmediate(resolve));
  return {
    getItem: (key: string) => later().then(() => storage.getItem(key)),
    setItem: (key: string, value: string) => later().then(() => storage.setItem(key, value)),
    removeItem: (key: string) => later().then(() => storage.removeItem(key)),
  };
}
