import { access, Allow, column, defineModel, id } from 'decorm';
import { Author, Post, serveBlog, Tag } from './blog';

export const failureOf = (call): Promise<any> =>
  call.then(
    () => undefined,
    (error) => error,
  );
export const key = [id(), column('integer')];
export const opened = (name, fields, ...more) =>
  defineModel(name, fields, { decorators: [access(Allow.all), ...more] });

/** A client of the blog, with the paths that it has asked for. */
export async function blogClient(options = {}) {
  const served = await serveBlog(options);
  const sent = [];
  const db = served.client('ann', { fetch: (url, init) => (sent.push(new URL(url).pathname), fetch(url, init)) });
  const [authors, posts, tags] = [Author, Post, Tag].map((one) => db.repository<any>(one));
  return { ...served, server: served.db, db, api: db.adapter as any, sent, authors, posts, tags };
}
