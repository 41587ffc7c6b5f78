import type { FieldPlan, Plan } from 'decorm/internal';

const loosely = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[^\p{L}\p{M}\p{N}]/gu, '');

/** Finds a field by its name or its column's, in any case and spacing, unless that could be two fields. */
export function fieldFinder({ fields }: Plan): (title: string) => FieldPlan | undefined {
  const indexBy = (keyOf: (field: FieldPlan) => string): Map<string, FieldPlan | undefined> => {
    const index = new Map<string, FieldPlan | undefined>();
    for (const field of fields)
      index.set(keyOf(field), index.has(keyOf(field)) || keyOf(field) === '' ? undefined : field);
    return index;
  };
  const [byName, byColumn] = [indexBy(({ name }) => name), indexBy(({ column }) => column)];
  const [byLooseName, byLooseColumn] = [indexBy(({ name }) => loosely(name)), indexBy(({ column }) => loosely(column))];
  return (title) =>
    byName.get(title) ?? byColumn.get(title) ?? byLooseName.get(loosely(title)) ?? byLooseColumn.get(loosely(title));
}
