import { capitalized } from 'decorm/internal';
import { type ForeignKey, haveSameItems } from '../schema/layout';
import { listName, memberName } from './names';
import { fieldOf, type FieldSketch, type Sketch } from './sketch';

/** A foreign key that a `@belongsTo` can say. */
export interface Link {
  readonly child: Sketch;
  readonly parent: Sketch;
  /** In the order of the parent's key fields. */
  readonly fields: readonly FieldSketch[];
  readonly name: string;
  readonly onDelete: string | undefined;
}

export function linksOf(sketches: readonly Sketch[]): Link[] {
  const byId = new Map(sketches.map((sketch) => [sketch.table.id, sketch]));
  const links = sketches.flatMap((child) =>
    child.table.foreignKeys.flatMap((foreignKey) => {
      const link = foreignKey.isUnenforced ? undefined : linkOf(child, foreignKey, byId.get(foreignKey.target.id));
      if (!link) child.notes.push(foreignKey.definition);
      return link ?? [];
    }),
  );
  // A field has to have the type of the key that it refers to, which may itself refer to another.
  for (let round = 0; round < links.length && links.filter(adoptKeyTypes).length > 0; round++);
  return links;
}

function linkOf(
  child: Sketch,
  { columns, target, onDelete }: ForeignKey,
  parent: Sketch | undefined,
): Link | undefined {
  const keys = parent?.fields.filter(({ isKey }) => isKey).map(({ column }) => column.name) ?? [];
  if (!parent || keys.length !== columns.length || !haveSameItems(keys, target.columns)) return undefined;
  const fields = keys.map((key) => fieldOf(child, columns[target.columns.indexOf(key)] ?? ''));
  const [own = ''] = fields.map(({ name }) => name);
  const stem = /^(.+?)(Id|Code|Key|Uuid)$/.exec(own)?.[1];
  const wishes = fields.length > 1 || own === 'id' ? [memberName(parent.name)] : stem ? [stem] : [];
  const canBeCleared = fields.some(({ column, isKey }) => column.nullable && !isKey);
  return {
    child,
    parent,
    fields,
    name: child.members.take(...wishes, (own === memberName(parent.name) ? 'related' : (stem ?? own)) + parent.name),
    onDelete: onDelete === 'set null' && !canBeCleared ? undefined : onDelete,
  };
}

function adoptKeyTypes({ fields, parent }: Link): boolean {
  const keys = parent.fields.filter(({ isKey }) => isKey);
  const changed = fields.filter((field, i) => {
    const key = (field.references = keys[i] as FieldSketch);
    if (field.type.type === key.type.type && (field.type.isWide || !key.type.isWide)) return false;
    field.type = { ...key.type, length: undefined, labels: undefined };
    return true;
  });
  return changed.length > 0;
}

export function sketchRelations(links: readonly Link[]): void {
  const namesOf = ({ fields }: Link): string | string[] =>
    fields.length === 1 ? (fields[0]?.name ?? '') : fields.map(({ name }) => name);
  for (const link of links) {
    const { child, parent, fields, name, onDelete } = link;
    const foreignKey = namesOf(link) === `${name}Id` ? undefined : namesOf(link);
    const isNullable = fields.some(({ column }) => column.nullable);
    child.relations.push({ name, kind: 'belongsTo', target: parent, isNullable, options: { foreignKey, onDelete } });
  }
  for (const link of links) {
    const { child, parent, fields } = link;
    const siblings = links.filter((one) => one.child === child);
    const isAmbiguous = siblings.filter((one) => one.parent === parent).length > 1;
    const foreignKey = isAmbiguous ? namesOf(link) : undefined;
    const other = isJoinTable(child, siblings) ? siblings.find((one) => one !== link) : undefined;
    if (other) {
      const name = parent.members.take(listName(other.name), `${listName(other.name)}Via${child.name}`);
      const options = { foreignKey, otherKey: isAmbiguous ? namesOf(other) : undefined };
      parent.relations.push({ name, kind: 'manyToMany', target: other.parent, through: child, options });
      if (child.fields.length === fields.length + other.fields.length) continue;
    }
    const isOne = areUnique(child, fields);
    const plain = (isOne ? memberName : listName)(child.name);
    const qualified = `${plain}By${capitalized(link.name)}`;
    const isTree = child === parent && link.name === 'parent' && !isOne;
    const wishes = isTree ? ['children'] : isAmbiguous ? [] : [plain];
    parent.relations.push({
      name: parent.members.take(...wishes, qualified),
      kind: isOne ? 'hasOne' : 'hasMany',
      target: child,
      isNullable: isOne,
      options: { foreignKey },
    });
  }
}

function areUnique({ table }: Sketch, fields: readonly FieldSketch[]): boolean {
  const sets = [
    table.key?.columns,
    ...table.indexes.filter(({ unique, where }) => unique && !where).map(({ key }) => key),
  ];
  return sets.some(
    (names = []) => names.length > 0 && names.every((name) => fields.some(({ column }) => column.name === name)),
  );
}

/** It links two rows, each pair at most once or with nothing else to say, and a link needs no other value. */
function isJoinTable(sketch: Sketch, links: readonly Link[]): boolean {
  const linking = links.flatMap(({ fields }) => fields);
  const others = sketch.fields.filter((field) => !linking.includes(field));
  const isOptional = ({ column }: FieldSketch): boolean =>
    column.nullable || column.increments || (column.default ?? column.generated) !== undefined;
  const isOfPairs =
    links.length === 2 &&
    links.every(({ fields }) => !areUnique(sketch, fields) && fields.length < new Set(linking).size);
  return isOfPairs && others.every(isOptional) && (areUnique(sketch, linking) || others.every(({ isKey }) => isKey));
}
