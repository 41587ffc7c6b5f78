import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { ModelDraft } from '../metadata/draft';
import type { Field } from '../metadata/draft';
import { digestColumnOf } from '../plan/describe-column';

/** What `@encrypted()` takes. */
export interface EncryptedOptions {
  /** Allows equality and `@unique()`, and so shows the database which rows have equal values. */
  searchable?: boolean;
  /** What its values are bound to. Defaults to `table.column`; give the old one when you rename the table. */
  label?: string;
}

/**
 * Stores the field encrypted, under the keys of the Database's `encryption`.
 *
 * For example: `@unique() @encrypted({ searchable: true }) @column('string') taxNumber!: string;`
 */
export function encrypted(options: EncryptedOptions = {}): FieldDecorator {
  checkOptions('@encrypted', options, ['searchable', 'label'], ModelDefinitionError);
  const { searchable = false, label } = options;
  if (
    typeof searchable !== 'boolean' ||
    (label !== undefined && (typeof label !== 'string' || !/^[^\0\n]{1,200}$/.test(label)))
  ) {
    throw new ModelDefinitionError(
      "@encrypted's searchable must be true or false, and its label one short line of text.",
    );
  }
  return fieldDecorator('encrypted', (field) => {
    field.encryption = { searchable, label };
    field.settlers.push(problemOf);
  });
}

function problemOf(field: Field, model: ModelDraft): string | undefined {
  const { key, references, holdsTenant, stamp, transient, options } = field;
  const others = [...model.fields.values()];
  if (key || references || holdsTenant || stamp || transient) {
    return 'is a key, a foreign key, a tenant, a stamp or @transient(), which cannot be encrypted.';
  }
  if ((options.dbType ?? options.dbDefault ?? options.dbGenerated ?? options.collation) !== undefined) {
    return 'is encrypted, so it is plain text to the database. Remove its dbType, dbDefault, dbGenerated or collation.';
  }
  if (model.options.table !== false && !others.some((other) => other.key)) {
    return 'is encrypted, so its model needs an @id(), by which rows are given a new key.';
  }
  const digest = digestColumnOf(field);
  const clash = others.find((other) => other.column === digest);
  if (clash) return `keeps its digest in the column of ${clash.name}. Give that another with @column({ name }).`;
  const leak = others.find((other) => !other.encryption && other.derivation?.from.includes(field.name));
  return leak && `is encrypted, and ${leak.name} would give it away. Encrypt that too.`;
}
