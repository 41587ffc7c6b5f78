import { Inject, type InjectionToken } from '@nestjs/common';
import type { ModelConstructor } from 'decorm';
import { isRepositoryClass, requireModel, type RepositoryClass } from './feature';

// By class, since two models may have one name.
const tokens = new WeakMap<ModelConstructor, symbol>();

function tokenOf(target: ModelConstructor | RepositoryClass, usedBy: string): InjectionToken {
  if (isRepositoryClass(target)) return target;
  requireModel(target, usedBy);
  const token = tokens.get(target) ?? Symbol(`Repository<${target.name}>`);
  tokens.set(target, token);
  return token;
}

/**
 * The token under which a model's repository is provided.
 *
 * @example
 * Test.createTestingModule({ providers: [UsersService, { provide: getRepositoryToken(User), useValue: mock }] });
 */
export function getRepositoryToken(model: ModelConstructor): InjectionToken {
  return tokenOf(model, 'getRepositoryToken');
}

/**
 * Injects the repository of a model that `DecormModule.forFeature` names: your own, if it has one.
 *
 * For example: `constructor(@InjectRepository(User) private readonly users: Repository<User>) {}`
 */
export function InjectRepository(model: ModelConstructor): PropertyDecorator & ParameterDecorator {
  return Inject(tokenOf(model, '@InjectRepository'));
}
