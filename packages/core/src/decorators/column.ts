import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import { COLUMN_OPTIONS, type ColumnOptions } from '../metadata/options';
import type { ColumnType } from '../values/column-types';

/**
 * Declares a stored field. Every other field decorator implies it.
 *
 * For example: `@column('decimal', { precision: 10, scale: 2 }) price!: string;`
 */
export function column(type?: ColumnType, options?: ColumnOptions): FieldDecorator;
export function column(options: ColumnOptions): FieldDecorator;
export function column(first?: ColumnType | ColumnOptions, second?: ColumnOptions): FieldDecorator {
  const options = typeof first === 'string' ? { ...second, type: first } : (first ?? second);
  checkOptions('@column', options, COLUMN_OPTIONS, ModelDefinitionError);
  return fieldDecorator('column', (field) => {
    field.options = { ...field.options, ...options };
  });
}

/** Makes the field the primary key, which is fixed after create. Several make a composite key. */
export function id(): FieldDecorator {
  return fieldDecorator('id', (field) => {
    field.key = true;
    field.readonly = true;
  });
}

/** The field is validated and shown to before-handlers, but never stored. */
export function transient(): FieldDecorator {
  return fieldDecorator('transient', (field) => {
    field.transient = true;
  });
}

/** The field is fixed after create. */
export function readonly(): FieldDecorator {
  return fieldDecorator('readonly', (field) => {
    field.readonly = true;
  });
}

/** The field is left out of JSON, of logs and of spreads of a loaded model. The model still has it. */
export function hidden(): FieldDecorator {
  return fieldDecorator('hidden', (field) => {
    field.hidden = true;
  });
}
