import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import { requireType } from './fixed-type';

/** Stamps the time of the create. */
export function createdAt(): FieldDecorator {
  return fieldDecorator('createdAt', (field) => {
    requireType(field, 'createdAt', 'timestamp');
    field.stamp = { onCreate: ({ timestamp }) => timestamp };
  });
}

/** Stamps the time of the create, and then of each write that changes the row. */
export function updatedAt(): FieldDecorator {
  return fieldDecorator('updatedAt', (field) => {
    requireType(field, 'updatedAt', 'timestamp');
    field.stamp = { onCreate: ({ timestamp }) => timestamp, onChange: ({ timestamp }) => ({ set: timestamp }) };
  });
}

/** Turns on soft delete: `delete` stamps the time and hides the row, `restore` brings it back, and `purge` removes it. */
export function deletedAt(): FieldDecorator {
  return fieldDecorator('deletedAt', (field) => {
    requireType(field, 'deletedAt', 'timestamp');
    field.marksDeletion = true;
    field.stamp = { onCreate: () => null };
    field.settlers.push(({ nullable, options }, model) => {
      if (!nullable || options.fallback !== undefined)
        return 'is null while its row is not deleted, so it must allow that.';
      const hasKey = model.options.table === false || [...model.fields.values()].some(({ key }) => key);
      return hasKey ? undefined : 'needs its model to have an @id(), by which a row is restored.';
    });
  });
}
