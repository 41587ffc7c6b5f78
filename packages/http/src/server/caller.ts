import { Context } from 'decorm';
import { isAbsent, isRecord, sha256Hex } from 'decorm/internal';

/** What a Node server knows of a request that a `Request` cannot hold. */
export const arrivals = new WeakMap<Request, { readonly address: string | undefined; readonly mount: string }>();

/** Stands for the context's user and tenant. It is undefined where there is neither. */
export function callerName(): string | undefined {
  const [user, tenant] = [Context.current?.get<unknown>('user'), Context.current?.get<unknown>('tenant')];
  const parts = [isRecord(user) ? user.id : user, tenant];
  if (parts.every(isAbsent)) return undefined;
  return sha256Hex(JSON.stringify(parts.map((part) => (isAbsent(part) ? null : `${part as string}`)))).slice(0, 32);
}

export function hasUser(): boolean {
  return !isAbsent(Context.current?.get<unknown>('user'));
}
