import { decoratedClassOf } from './declarations';
import type { ModelConstructor } from './options';

/** Finds model classes by name, for `Model.build` and `Model.deserialize`. */
export interface BuilderRegistry {
  register(modelClass: ModelConstructor, name: string): void;
  get(name: string): ModelConstructor | undefined;
}

const classesByName = new Map<string, ModelConstructor>();

/** Of two classes with one name the later wins, which is what a hot reload needs. */
let registry: BuilderRegistry = {
  register: (modelClass, name) => void classesByName.set(name, modelClass),
  get: (name) => classesByName.get(name),
};

const namesByClass = new WeakMap<object, string>();

export function registerModel(modelClass: ModelConstructor, name: string): void {
  if (!namesByClass.has(modelClass)) namesByClass.set(modelClass, name);
  registry.register(modelClass, name);
}

export function registeredName(modelClass: unknown): string | undefined {
  return typeof modelClass === 'function' ? namesByClass.get(decoratedClassOf(modelClass)) : undefined;
}

export function modelNamed(name: string): ModelConstructor | undefined {
  return registry.get(name);
}

export function setRegistry(replacement: BuilderRegistry): void {
  registry = replacement;
}
