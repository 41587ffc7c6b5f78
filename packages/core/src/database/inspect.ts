import type { TableSchema } from '../adapter/table-schema';
import { currentFrame } from '../context/frame';
import { QueryError } from '../errors/errors';
import type { Plan } from '../plan/plan';
import { kindOf } from '../values/kinds';
import { type DatabaseLink, links } from './link';
import { tablesOf } from './schema';

// What the tools for schemas need of a Database.

export function linkOf(database: object): DatabaseLink {
  const link = links.get(database);
  if (link) return link;
  throw new QueryError(`This takes a Database, not ${kindOf(database)}. If it came from connect(), await it.`);
}

export function plansOfDatabase(database: object): Plan[] {
  return [...linkOf(database).plans].filter((plan) => plan.table !== undefined);
}

/** Each comes after those that it refers to. Views are left out. */
export function tablesOfDatabase(database: object): TableSchema[] {
  return tablesOf(linkOf(database));
}

export function isInTransaction(): boolean {
  return currentFrame().unit !== undefined;
}

export function isUnruled(): boolean {
  return currentFrame().isUnruled === true;
}
