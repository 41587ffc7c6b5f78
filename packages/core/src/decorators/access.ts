import { AccessRule, Allow, leavesOf } from '../access/allow';
import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { createDecorator, type FieldDecorator, type ModelDecorator } from '../metadata/decorator';
import type { ModelDraft } from '../metadata/draft';
import type { Operation, RulesByOperation } from '../metadata/draft';
import { OPERATIONS } from '../operations/operations';

/** What `@access()` takes. `write` stands for `create` and `update`. */
export type AccessRules = { readonly [Name in Operation | 'write']?: AccessRule };

const OF_A_FIELD: readonly Operation[] = ['create', 'read', 'update'];

/** The class that declared each rule. */
const owners = new WeakMap<object, Partial<Record<Operation, object>>>();

/**
 * Says who may do what. One rule stands for every operation. On a class, an operation that is left out is denied; on a
 * field, the rules only narrow the class's.
 *
 * For example: `@access({ read: Allow.all, write: Allow.owner('authorId'), delete: Allow.role('admin') })`
 */
export function access(rules: AccessRule | AccessRules): FieldDecorator & ModelDecorator {
  const declared = byOperation(rules);
  return createDecorator('access', {
    class: (model) => add((model.access ??= {}), declared, OPERATIONS, model),
    field(field, model) {
      add((field.access ??= {}), declared, OF_A_FIELD, model);
      field.settlers.push(({ key, guardsWrites, transient, access: own }) => {
        if (!(rules instanceof AccessRule) && rules.delete) return 'cannot have a delete rule. Put that on the class.';
        if (!own?.read) return undefined;
        if (key || guardsWrites)
          return 'is needed to write its row, so it cannot have a read rule. Put that on the class.';
        if (transient) return 'is @transient(), so nothing of it is read. Give it only a write rule.';
        return Object.hasOwn(model.options.order ?? {}, field.name)
          ? "has a read rule, so it cannot be in the model's default order."
          : undefined;
      });
    },
  });
}

function byOperation(rules: AccessRule | AccessRules): RulesByOperation {
  const given: unknown = rules instanceof AccessRule ? { read: rules, write: rules, delete: rules } : (rules ?? null);
  checkOptions('@access', given, [...OPERATIONS, 'write'], ModelDefinitionError);
  if (!Object.values(given as object).every((rule) => rule instanceof AccessRule)) {
    throw new ModelDefinitionError("@access takes rules that Allow made, as in { read: Allow.role('admin') }.");
  }
  const { write, ...named } = given as AccessRules;
  if (named.read && leavesOf(named.read).some(({ kind }) => kind === 'if')) {
    throw new ModelDefinitionError('Allow.if cannot rule reads, since it cannot be part of a query. Use Allow.where.');
  }
  return { create: write, update: write, ...named };
}

/** A subclass replaces its parent's rule. Two that one class has must both hold. */
function add(
  rules: RulesByOperation,
  declared: RulesByOperation,
  operations: readonly Operation[],
  { declaring }: ModelDraft,
): void {
  const ownerOf = owners.get(rules) ?? {};
  owners.set(rules, ownerOf);
  for (const operation of operations) {
    const [earlier, rule] = [rules[operation], declared[operation]];
    if (!rule) continue;
    rules[operation] = earlier && ownerOf[operation] === declaring ? Allow.allOf(earlier, rule) : rule;
    ownerOf[operation] = declaring;
  }
}
