/** `localStorage`, `sessionStorage`, React Native's `AsyncStorage`, or anything of their shape. */
export interface KeyValueStorage {
  getItem(key: string): string | null | undefined | PromiseLike<string | null | undefined>;
  /** Has to store all of the value or none, and to throw or reject if it does not store it. */
  setItem(key: string, value: string): unknown;
  removeItem(key: string): unknown;
}
