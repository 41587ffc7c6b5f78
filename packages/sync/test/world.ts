import { access, Allow, column, createdBy, Database, generated, id, Model, model } from 'decorm';
import { required, updatedAt, version, withoutAccessRules } from 'decorm';
import { keyValue } from 'decorm/browser';
import { http } from 'decorm/http';
import { synced } from 'decorm/sync';
import { afterThisTest } from '../../../test/support/backends';
import { as, serve } from '../../http/test/serve';

@model()
@access({
  read: Allow.anyOf(Allow.owner('author'), Allow.owner('sharedWith')),
  create: Allow.authenticated,
  update: Allow.if((_context, todo: any) => ({ allowed: todo.title !== 'forbidden', message: 'Not that title.' })),
  delete: Allow.authenticated,
})
export class Todo extends Model {
  @id() @generated('uuid') id!: string;
  @required() @column('string') title!: string;
  @column('boolean', { default: false }) done!: boolean;
  @column('integer', { default: 0 }) likes!: number;
  @column('string') sharedWith?: string | null;
  @createdBy() @column('string') author!: string;
  @updatedAt() updatedAt!: Date;
  @version() version!: number;
}

/** A store that outlives its Database. */
export function storageOf(items = new Map<string, string>()) {
  return {
    items,
    getItem: (key) => items.get(key),
    setItem: (key, value) => void items.set(key, value),
    removeItem: (key) => void items.delete(key),
  };
}

type Fault = 'request' | 'reply' | undefined | void;

/** A server with a change log, and a way to make devices that reach it over a network which the test controls. */
export async function world(models: any[] = [Todo], { database = {}, ...options }: any = {}) {
  const server = await serve(models, { database: { changeLog: models, ...database }, ...options });
  const unruled = <T>(work: (repository: any) => Promise<T>, modelClass = models[0]): Promise<T> =>
    withoutAccessRules(() => work(server.db.repository(modelClass)));

  async function device(
    user: any = 'ann',
    { storage = storageOf(), local = undefined, app = models, ...own }: any = {},
  ) {
    const reported = [];
    const network = {
      user,
      /** What it gives is lost. */
      fault: undefined as undefined | ((route: string, body: any) => Fault | Promise<Fault>),
      log: [] as { route: string; body: any; answer: any }[],
    };
    const faulty = async (url, init) => {
      const [route, body] = [url.split('/').at(-1), JSON.parse(init.body)];
      const fault = await network.fault?.(route, body);
      if (fault === 'request') throw new TypeError('fetch failed');
      const response = await fetch(url, init);
      network.log.push({
        route,
        body,
        answer: await response
          .clone()
          .json()
          .catch(() => undefined),
      });
      if (fault === 'reply') throw new TypeError('fetch failed');
      return response;
    };
    const remote = http(server.url, { headers: () => as(network.user), fetch: faulty });
    const adapter = synced({ local: local ?? keyValue(storage), remote, interval: 0, ...own });
    const db = new Database({ adapter, models: app, onError: (error) => reported.push(error) });
    afterThisTest(() => db.close());
    await db.syncSchema();
    const todos: any = db.repository(app[0]);
    const sync = async () => {
      const status = await adapter.sync();
      if (status.state !== 'synced') throw status.error ?? new Error(`Still ${status.state}`);
    };
    const titles = async () => (await todos.pluck('title')).sort();
    /** With `release`, as another release of the app. */
    const restart = (release = app) => db.close().then(() => device(user, { storage, app: release, ...own }));
    return { db, adapter, todos, network, reported, storage, sync, titles, restart };
  }

  /** Two devices of one user, which both have this row. */
  async function pair(values: object = { title: 'Tea' }, options = {}) {
    const [mine, theirs] = [await device('ann', options), await device('ann')];
    const { id } = await theirs.todos.create(values);
    await theirs.sync();
    await mine.sync();
    return { mine, theirs, id };
  }

  return { ...server, unruled, device, pair };
}
