import { Attachment, loadAttachment } from '../attachments/attachment';
import { contentOf } from '../attachments/upload';
import { ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { type FieldDecorator, fieldDecorator } from '../metadata/decorator';
import type { Field, ModelDraft } from '../metadata/draft';
import type { Codec } from '../metadata/options';
import type { JsonValue } from '../values/json';
import { isList } from '../values/kinds';

/** What `@attachment()` takes. */
export interface AttachmentOptions {
  /** In bytes. Defaults to 100 MiB. */
  maxSize?: number;
  /** The only media types allowed, such as `['image/*', 'application/pdf']`. */
  types?: readonly string[];
}

const MOST_BYTES = 100 * 2 ** 20;

const CODEC: Codec = {
  encode(value: unknown) {
    if (value instanceof Attachment) return { ...value };
    // Content that has yet to be stored equals no stored file.
    if (contentOf(value) !== undefined) return {};
    throw new TypeError('This is no attachment.');
  },
  decode: (stored: unknown) => loadAttachment(stored as JsonValue),
};

/**
 * Holds a file. The row keeps its name, type, size and digest, and the Database's `attachments` keeps its bytes.
 *
 * For example: `@attachment({ maxSize: 2 ** 20, types: ['image/*'] }) avatar?: Attachment;`
 */
export function attachment(options: AttachmentOptions = {}): FieldDecorator {
  checkOptions('@attachment', options, ['maxSize', 'types'], ModelDefinitionError);
  const { maxSize = MOST_BYTES, types } = options;
  if (!Number.isSafeInteger(maxSize) || maxSize < 0)
    throw new ModelDefinitionError("@attachment's maxSize must be a whole number of bytes.");
  if (
    types !== undefined &&
    !(isList(types) && types.length > 0 && types.every((one) => /^[\w.+-]+\/([\w.+-]+|\*)$/.test(one)))
  )
    throw new ModelDefinitionError("@attachment's types must be a list such as ['image/*', 'application/pdf'].");
  return fieldDecorator('attachment', (field) => {
    field.options = { ...field.options, type: field.options.type ?? 'json', codec: field.options.codec ?? CODEC };
    field.attachment = { maxSize, types: types?.map((one) => one.toLowerCase()) };
    field.settlers.push(problemOf);
  });
}

function problemOf(
  { type, array, options, key, transient, encryption, extras, derivation }: Field,
  model: ModelDraft,
): string | undefined {
  if (type !== 'json' || array || options.codec !== CODEC)
    return 'holds one attachment. Remove its type, array or codec; for several files, give each a row.';
  if (key || transient || extras || encryption || derivation)
    return 'is an attachment, which cannot be a key, @transient(), @extras(), @encrypted() or computed.';
  const hasKey = model.options.table === false || [...model.fields.values()].some((other) => other.key);
  return hasKey ? undefined : 'is an attachment, so its model needs an @id().';
}
