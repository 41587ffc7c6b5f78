import { ForbiddenError } from '../errors/errors';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Field, Stamping } from '../metadata/draft';

/** Stamps the id of the context's user on create, or null for an anonymous one. */
export function createdBy(): FieldDecorator {
  return fieldDecorator('createdBy', (field) => {
    field.whole = true;
    field.stamp = { isAuthor: true, onCreate: (write) => userIdOf(write, field) };
  });
}

/** Stamps the id of the context's user on create, and then on each write that changes the row. */
export function updatedBy(): FieldDecorator {
  return fieldDecorator('updatedBy', (field) => {
    field.whole = true;
    field.stamp = {
      isAuthor: true,
      onCreate: (write) => userIdOf(write, field),
      onChange: (write) => ({ set: userIdOf(write, field) }),
    };
  });
}

function userIdOf({ plan, clearance }: Stamping, field: Field): unknown {
  const id = clearance.caller.idFor(plan.name, field);
  if (id !== null || field.nullable || clearance.caller.isClient) return id;
  throw new ForbiddenError(
    `${plan.name}.${field.name} needs a user, and the context has none. Call inside Context.run({ user }, …).`,
  );
}
