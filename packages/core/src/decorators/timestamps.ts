import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import { requireType } from './fixed-type';

/** Stamps the time of the create. */
export function createdAt(): FieldDecorator {
  return fieldDecorator('createdAt', (field) => {
    requireType(field, 'createdAt', 'timestamp');
    field.stamp = { onCreate: (now) => now };
  });
}

/** Stamps the time of the create, and then of each write that changes the row. */
export function updatedAt(): FieldDecorator {
  return fieldDecorator('updatedAt', (field) => {
    requireType(field, 'updatedAt', 'timestamp');
    field.stamp = { onCreate: (now) => now, onChange: (now) => ({ set: now }) };
  });
}
