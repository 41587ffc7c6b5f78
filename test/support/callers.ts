import { column, Context, defineModel, generated, id, withoutAccessRules } from 'decorm';
import { emptyAdapter, synced } from './backends';

export const as = (user, work) => Context.run({ user }, work) as any;
export const withRoles = (...roles) => ({ id: 99, roles });
export const unruled = (work) => withoutAccessRules(work) as any;

export const integer = (...more) => [column('integer'), ...more];
export const text = (...more) => [column('string'), ...more];

/** A model with a numbered key. */
export const numbered = (name, fields, ...decorators): any =>
  defineModel(name, { id: [id(), generated('increment')], ...fields }, { decorators });

/** The models' repositories, and after them their Database. */
export async function tables(backend, ...models): Promise<any[]> {
  const db = await synced(emptyAdapter[backend](), models);
  return [...models.map((one) => db.repository(one)), db];
}

/** The name of the error that a call fails with. */
export const failureOf = (call) =>
  Promise.resolve()
    .then(() => (typeof call === 'function' ? call() : call))
    .then(
      () => 'none',
      (error) => error.name,
    );
