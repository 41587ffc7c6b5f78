import type { Field } from '../metadata/draft';
import type { ColumnType } from '../values/column-types';

/** For a decorator that works on one type only: implies it, and refuses any other. */
export function requireType(field: Field, decorator: string, wanted: ColumnType): void {
  field.impliedType = wanted;
  field.settlers.push(({ type, array, options }) =>
    type === wanted && !array && !options.codec
      ? undefined
      : `has @${decorator}(), so it must be one plain '${wanted}'. Remove its other type, array or codec.`,
  );
}
