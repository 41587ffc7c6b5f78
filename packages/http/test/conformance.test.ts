import { Context, withoutAccessRules } from 'decorm';
import { http, toNodeListener } from 'decorm/http';
import { EMPTY_FRAME, inFrame, isUnruled } from 'decorm/internal';
import { conformanceCases } from 'decorm/testing';
import { emptyAdapter, open } from '../../../test/support/backends';
import { problemResponse } from '../src/server/responses';
import { Routes } from '../src/server/routes';
import { Service } from '../src/server/service';
import { EXCLUDED } from './exclusions';
import { listen, userOf } from './serve';

const limits = {
  batchSize: 200_000,
  pageSize: 200_000,
  bodyBytes: 2 ** 27,
  includedRows: 10 ** 6,
  jsonDepth: 1000,
  depth: 200,
  listLength: 200_000,
  conditions: 200_000,
};

/**
 * `http()` on a real server. The cases declare their models as they go and give them no rules, so the server is told of
 * each at `syncSchema`, and is made without the start-up check for `@access`.
 */
async function adapterOn(backend) {
  const db = open(await emptyAdapter[backend](), [], { onError() {} });
  let link, routes;
  const serveModels = () => {
    const plans = [...new Map([...link.plans].map((plan) => [plan.table, plan])).values()];
    return (routes = new Routes(new Service(db, plans, { limits, regexp: true, deleted: true })));
  };
  const handler = (request) => {
    const { unruled, ...values } = userOf(request);
    const answer = () => Context.run(values, () => (routes ?? serveModels()).answer(request, ''));
    return inFrame(EMPTY_FRAME, () => (unruled ? withoutAccessRules(answer) : answer())).catch((error) =>
      problemResponse(error, () => {}),
    );
  };
  const { url } = await listen(toNodeListener(handler));
  const headers = (context) => ({
    'x-context': JSON.stringify({ user: context.get('user'), tenant: context.get('tenant'), unruled: isUnruled() }),
  });
  const adapter: any = http(url, { headers });
  adapter.farSide.attach = (attached) => {
    link = attached;
    link.database.syncSchema = async () => (serveModels(), db.syncSchema());
  };
  return adapter;
}

describe('through http(), on PostgreSQL', () => {
  for (const { name, run } of conformanceCases({ adapter: () => adapterOn('postgres'), exclude: EXCLUDED }))
    test(name, run);
});
