import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import { requireType } from './fixed-type';

/**
 * Optimistic locking. The field is 1 on create and goes up with every write that changes the row; a write that names
 * an older version is a `VersionConflictError`.
 */
export function version(): FieldDecorator {
  return fieldDecorator('version', (field) => {
    requireType(field, 'version', 'integer');
    field.options = { ...field.options, nullable: false };
    field.guardsWrites = true;
    field.backfill = 1;
    field.stamp = { onCreate: () => 1, onChange: () => ({ add: 1 }) };
  });
}
