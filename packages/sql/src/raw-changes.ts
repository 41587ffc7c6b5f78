import { QueryError } from 'decorm';
import { ChangeSet, declaredPlanOf, isList } from 'decorm/internal';

const NOT_CODE = /'[^']*'|"[^"]*"|--.*|\/\*[^]*?\*\/|\bfor\s+(?:no\s+key\s+)?update\b/gi;
const WRITES = /\b(?:insert|update|delete|merge|replace\s+into|truncate|copy|create|alter|drop|refresh|call|do)\b/i;

/** What raw SQL may change: the tables of the models that its caller names, or else anything, if it has a word that writes. */
export function changesOfRaw(text: string, writes?: unknown): ChangeSet | undefined {
  if (writes === undefined) return WRITES.test(text.replace(NOT_CODE, ' ')) ? ChangeSet.ANYTHING : undefined;
  if (!isList(writes)) throw new QueryError("execute's option `writes` takes a list of model classes, such as [Post].");
  const changes = new ChangeSet();
  for (const modelClass of writes) {
    const { table, name } = declaredPlanOf(modelClass, "execute's option `writes`");
    changes.add(table ?? name);
  }
  return changes.isEmpty ? undefined : changes;
}
