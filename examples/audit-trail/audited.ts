import {
  after,
  column,
  type Context,
  createdAt,
  describeModel,
  generated,
  id,
  Model,
  model,
  type ModelConstructor,
  type ModelDecorator,
  Repository,
} from 'decorm';

@model()
export class AuditEntry extends Model {
  @id() @generated('increment') id!: number;
  @column('string') subject!: string;
  @column('string') operation!: string;
  @column('string') actor?: string;
  /** The values before and after, by field. */
  @column('json') changes!: Record<string, unknown[]>;
  @createdAt() at!: Date;
}

const entries = new Repository(AuditEntry);

async function record(context: Context, ignored: string[], _key: unknown, row: Model, oldRow?: Model): Promise<void> {
  const { name, key } = describeModel(row.constructor as ModelConstructor);
  // toJSON() has no hidden fields, so no secret reaches the trail.
  const values = row.toJSON();
  const [before = {}, now = {}] = context.operation === 'delete' ? [values] : [oldRow?.toJSON(), values];
  const changes = Object.keys(values)
    .filter((field) => !ignored.includes(field) && JSON.stringify(before[field]) !== JSON.stringify(now[field]))
    .map((field): [string, unknown[]] => [field, [before[field] ?? null, now[field] ?? null]]);
  if (changes.length === 0) return;

  await entries.create({
    subject: `${name} ${key.map((field) => String(values[field])).join()}`,
    operation: context.operation,
    actor: context.get<string>('user'),
    changes: Object.fromEntries(changes),
  });
}

/** Records who changed what, on every write path and in the write's own transaction. */
export function audited(options: { ignore?: string[] } = {}): ModelDecorator {
  return after(['create', 'update', 'delete'], record, options.ignore ?? []);
}
