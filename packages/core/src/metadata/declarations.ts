import 'reflect-metadata';
import { ModelDraft } from './draft';
import type { ModelConstructor } from './options';

// Compilers give standard decorators a metadata object only where this symbol exists.
const METADATA = ((Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata'));

/** What one decorator on one class or member does to the model. */
export interface Declaration {
  readonly member: string | undefined;
  /** Standard decorators reach methods before fields, wherever they stand. */
  readonly appliedEarly: boolean;
  /** Counts up as decorators are made. */
  readonly serial: number;
  apply(model: ModelDraft): void;
}

/** By class for legacy decorators, and by the class's metadata object for standard ones, which never see the class. */
const declarations = new WeakMap<object, Declaration[]>();
const originals = new WeakMap<object, object>();
const standIns = new WeakMap<object, object>();

/** Decorators written above `@model()` get the class it returns, and must count as written on the original. */
export function shareDeclarations(standIn: object, original: object): void {
  originals.set(standIn, original);
  standIns.set(original, standIn);
}

/** The class that `@model()` returned. Inside a class's own body, some compilers' name for it still means the original. */
export function decoratedClassOf<T>(given: T): T {
  return typeof given === 'function' ? ((standIns.get(given) as T | undefined) ?? given) : given;
}

export function declare(target: object, declaration: Declaration): void {
  const owner = originals.get(target) ?? target;
  const known = declarations.get(owner);
  if (known) known.push(declaration);
  else declarations.set(owner, [declaration]);
}

/** A class and its ancestors, the oldest first. */
export function lineage(modelClass: object): object[] {
  const classes: object[] = [];
  for (let next: unknown = modelClass; typeof next === 'function'; next = Object.getPrototypeOf(next)) {
    if (next !== Function.prototype && 'prototype' in next) classes.unshift(next);
  }
  return classes;
}

/** `unattached` is the metadata object of a class that standard decorators are still working on. */
export function gatherDeclarations(modelClass: ModelConstructor, unattached?: object): ModelDraft {
  const draft = new ModelDraft(modelClass);
  const seen = new Set<unknown>([undefined, null]);
  for (const owner of lineage(modelClass)) {
    draft.declaring = owner;
    const metadata = (owner === modelClass ? unattached : undefined) ?? (Reflect.get(owner, METADATA) as object);
    // A class inherits its parent's metadata object, and compilers differ on which of two classes gets it.
    const standard = seen.has(metadata) ? undefined : declarations.get(metadata);
    seen.add(metadata);
    const own = [...(standard ?? []), ...(declarations.get(owner) ?? [])];
    for (const declaration of inSourceOrder(own)) declaration.apply(draft);
  }
  for (const finish of draft.afterDeclarations) finish();
  return draft;
}

/** Decorators are applied from the bottom up, and the class's own come last. */
function inSourceOrder(applied: readonly Declaration[]): Declaration[] {
  const byMember = new Map<string | undefined, Declaration[]>();
  for (const declaration of applied) {
    byMember.set(declaration.member, [declaration, ...(byMember.get(declaration.member) ?? [])]);
  }
  const onClass = byMember.get(undefined) ?? [];
  byMember.delete(undefined);

  const serialOf = (group: Declaration[]): number => Math.max(...group.map(({ serial }) => serial));
  const groups = [...byMember.values()];
  const methods = groups.filter((group) => group[0]?.appliedEarly);
  const ordered = [onClass];
  for (const group of groups.filter((candidate) => !methods.includes(candidate))) {
    while (methods[0] && serialOf(methods[0]) < serialOf(group)) ordered.push(...methods.splice(0, 1));
    ordered.push(group);
  }
  return [...ordered, ...methods].flat();
}
