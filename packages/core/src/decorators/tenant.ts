import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';

/**
 * The field holds the row's tenant. It is filled from the context's `tenant` and then fixed, and every call reaches only
 * that tenant's rows.
 *
 * For example: `@tenant() @column('uuid') shopId!: string;`
 */
export function tenant(): FieldDecorator {
  return fieldDecorator('tenant', (field) => {
    field.holdsTenant = field.readonly = field.whole = true;
    field.options = { ...field.options, nullable: false };
    field.settlers.push(
      ({ type, array, transient, nullable, options, generate, increment, derivation, stamp, seal }) => {
        const isFilledOtherwise =
          (generate ?? derivation ?? stamp ?? seal ?? options.dbGenerated) !== undefined || increment;
        if (isFilledOtherwise) return 'is filled from the context, so nothing else can generate or derive it.';
        return array || transient || nullable || type === 'json'
          ? 'is a tenant, so it must be one stored value that is never null.'
          : undefined;
      },
    );
  });
}
