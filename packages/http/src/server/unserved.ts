import { ForbiddenError, ForeignKeyError, UniqueViolationError, ValidationError } from 'decorm';
import { embeddedPlanOf, isConcealed, type Plan, planOf } from 'decorm/internal';
import { isWritable } from '../wire/writable';
import { Refusal } from './refusal';
import type { Service } from './service';

const NAMING = [ValidationError, UniqueViolationError, ForeignKeyError, ForbiddenError];

/** Where Decorm's messages name a model: before a field, as invalid, or as what may not be done. */
const MODEL_NAME = /([\w$]+)(?:\.[\w$]| is invalid)|(?:this|any|existing|Each|tenant's) ([\w$]+)/g;

/**
 * A write can fail over what its caller is never shown: a hidden field, or an unlisted model that a cascade or a handler
 * has reached. The caller then gets the error's kind, and the log gets the error.
 */
export function withoutUnserved(service: Service, plan: Plan, error: unknown): unknown {
  if (!NAMING.some((kind) => error instanceof kind)) return error;
  const { status, code, message, index, errors, fields } = error as ValidationError & Partial<ForeignKeyError>;
  // An unknown field is the caller's own word.
  const isShown = (path: string): boolean => errors?.[path]?.unknown !== undefined || !isSecret(plan, path);
  const isAboutUnlisted = namesUnlisted(service, message);
  if (!isAboutUnlisted && [...Object.keys(errors ?? {}), ...(fields ?? [])].every(isShown)) return error;
  service.report(error);
  const detail = `This write of ${plan.name} was refused over data that is not served. The cause is in the server's log.`;
  const keeps = (path: string): boolean => !isAboutUnlisted && isShown(path);
  return Object.assign(new Refusal(status, code, detail), {
    index,
    errors: errors && Object.fromEntries(Object.entries(errors).filter(([path]) => keeps(path))),
    fields: fields?.filter(keeps),
  });
}

function namesUnlisted({ link, byTable }: Service, message: string): boolean {
  const named = [...message.replace(/"[^"]*"/g, '').matchAll(MODEL_NAME)].map(([, one, other]) => one ?? other);
  const served = [...byTable.values()].map(({ name }) => name);
  return [...link.plans].some(({ name }) => named.includes(name) && !served.includes(name));
}

/** Steps that name no member are a list's positions and a map's keys. */
function isSecret(start: Plan, path: string): boolean {
  let plan = start;
  for (const step of path.split('.')) {
    const [field, relation] = [plan.fieldsByName.get(step), plan.relations.get(step)];
    if (field && !isWritable(plan, field, 'create') && !isWritable(plan, field, 'update')) return true;
    if (relation && isConcealed(plan, relation)) return true;
    plan = relation ? planOf(relation.targets[0]) : field?.embedding ? embeddedPlanOf(field) : plan;
  }
  return false;
}
