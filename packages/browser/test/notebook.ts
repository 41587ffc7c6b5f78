import {
  type Adapter,
  belongsTo,
  check,
  column,
  Database,
  generated,
  id,
  Model,
  model,
  Op,
  unique,
  version,
} from 'decorm';

@model()
export class Folder extends Model {
  @id() @generated('increment') id!: number;
  @unique() @column('string') name!: string;
}

@model()
@check({ likes: Op.gte(0) })
export class Note extends Model {
  @id() @generated('increment') id!: number;
  @column('string') text!: string;
  @column('integer', { default: 0 }) likes!: number;
  @version() version!: number;
  @belongsTo(() => Folder) folder?: Folder | null;
  folderId!: number | null;
}

/** What an application has after its start-up. */
export async function openNotebook(adapter: Adapter) {
  const db = new Database({ adapter, models: [Folder, Note] });
  await db.syncSchema();
  const [folders, notes] = [db.repository(Folder), db.repository(Note)];
  const contents = async () => JSON.parse(JSON.stringify({ folders: await folders.find(), notes: await notes.find() }));
  return { db, folders, notes, contents };
}

export type Notebook = Awaited<ReturnType<typeof openNotebook>>;

export function manyNotes(count: number, length = 1): { text: string }[] {
  return Array.from({ length: count }, (_item, i) => ({ text: String(i).padEnd(length, '.') }));
}
