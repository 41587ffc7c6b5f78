import { QueryError, UnsupportedError } from 'decorm';
import { checkOptions, currentFrame, FRESH, inFrame, type Plan, type Values } from 'decorm/internal';
import { SYNC_FORMAT } from '../../wire/sync-format';
import { objectOf } from '../arguments';
import { callerName, hasUser } from '../caller';
import { Refusal } from '../refusal';
import type { Service } from '../service';
import { openLog } from './log';

/** Checks what a push and a pull share, runs the work past every cache and replica, and says whose rows these are. */
export async function admit<T>(
  service: Service,
  json: unknown,
  members: readonly string[],
  work: (request: Values) => Promise<T>,
): Promise<T & { owner?: string }> {
  const request = objectOf('The body', json);
  if (request.format !== SYNC_FORMAT)
    throw new UnsupportedError(
      `This server speaks sync format ${SYNC_FORMAT}, and the request does not. Upgrade the older side.`,
    );
  checkOptions('A sync request', request, ['format', 'owner', ...members], QueryError);
  if (!service.link.changeLog)
    throw new UnsupportedError('This server keeps no change log. Give its Database { changeLog: [...] }.');
  const owner = hasUser() ? callerName() : undefined;
  // Judged as somebody else, the client's writes would be refused and its rows removed.
  if (request.owner !== undefined && request.owner !== owner) {
    const message =
      "This device's rows are another user's or tenant's, or their session has ended. Sign in as them, or open another local store.";
    throw new Refusal(403, 'OTHER_OWNER', message);
  }
  const answer = (): Promise<T> => openLog(service).then(() => work(request));
  return { ...(await inFrame({ ...currentFrame(), reading: FRESH }, answer)), owner };
}

export function loggedPlanOf(service: Service, table: unknown): Plan {
  const plan = service.planOf(table);
  if (service.link.changeLog?.plans.includes(plan)) return plan;
  throw new UnsupportedError(`${plan.name} is not in the server's changeLog, so it cannot be synced. Add it there.`);
}
