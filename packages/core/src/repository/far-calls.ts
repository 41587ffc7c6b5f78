import { farSides } from '../database/link';
import { type AnyMethod, hostOf } from '../pipeline/host';

/** The others are made of these, or never leave the process. */
const SENT_METHODS = new Set([
  ...['create', 'read', 'update', 'delete', 'createAll', 'readAll', 'updateAll', 'deleteAll'],
  ...['patch', 'replace', 'modify', 'upsert', 'upsertAll', 'updateWhere', 'deleteWhere', 'link', 'unlink'],
  ...['restore', 'purge', 'can', 'find', 'findOne', 'findOneOrFail', 'findById', 'findByIds', 'count', 'exists'],
  ...['existsById', 'pluck', 'aggregate', 'paginate', 'scroll', 'stream', 'explain', 'load'],
]);

/** Lets an adapter that sends whole calls to a server take those of this class. It comes before `markBuiltIn`. */
export function offerToFarSide(prototype: object): void {
  for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (!SENT_METHODS.has(name)) continue;
    const local = descriptor.value as AnyMethod;
    function value(this: object, ...args: unknown[]): unknown {
      const answer = farSides.isInUse ? hostOf(this).farSide?.answer : undefined;
      return answer ? answer(hostOf(this), name, args) : local.apply(this, args);
    }
    Object.defineProperty(prototype, name, {
      ...descriptor,
      value: Object.defineProperty(value, 'name', { value: name }),
    });
  }
}
