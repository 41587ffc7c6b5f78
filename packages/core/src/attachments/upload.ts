import { FieldErrors } from '../errors/field-errors';
import type { FieldPlan, Plan } from '../plan/plan';
import { isBytes, isObject, kindOf } from '../values/kinds';
import { textProblem, utf8Length } from '../values/text';
import { Attachment, chunksOf, storesOf } from './attachment';

/** Content that is on its way to a store, with a name and a type that its field allows. */
export interface Upload {
  readonly name: string;
  readonly type: string;
  /** Present where the content can be read only once. */
  readonly stream?: object;
  /** Fails as soon as there are too many bytes. */
  chunks(): AsyncIterable<Uint8Array>;
}

const LONGEST_NAME = 255;
const MEDIA_TYPE = /^[\w!#$&^.+-]{1,127}\/[\w!#$&^.+-]{1,127}$/;

const TYPES = new Map(
  Object.entries({
    'application/gzip': 'gz',
    'application/json': 'json',
    'application/pdf': 'pdf',
    'application/xml': 'xml',
    'application/zip': 'zip',
    'audio/mpeg': 'mp3',
    'image/avif': 'avif',
    'image/gif': 'gif',
    'image/jpeg': 'jpg jpeg',
    'image/png': 'png',
    'image/svg+xml': 'svg',
    'image/webp': 'webp',
    'text/csv': 'csv',
    'text/html': 'htm html',
    'text/markdown': 'md',
    'text/plain': 'txt',
    'video/mp4': 'mp4',
  }).flatMap(([type, extensions]) => extensions.split(' ').map((extension) => [extension, type] as const)),
);

/** A second read would give nothing, and store an empty file. */
const spent = new WeakSet<object>();

const hasMethod = <K extends PropertyKey>(
  value: unknown,
  key: K,
): value is Record<K, (...args: unknown[]) => unknown> =>
  isObject(value) && typeof Reflect.get(value, key) === 'function';

function isSpent(stream: object): boolean {
  if (spent.has(stream) || Reflect.get(stream, 'readableEnded') === true) return true;
  try {
    // A web stream tells only a Response that it has been read from.
    if (hasMethod(stream, 'getReader')) new Response(stream as unknown as ReadableStream);
    return false;
  } catch {
    return true;
  }
}

export function contentOf(value: unknown): unknown {
  return hasMethod(value, 'stream') ? value : isObject(value) ? value.content : undefined;
}

/** A Node stream that fails while nobody reads it yet would end the process. Its reader still gets the error. */
export function guardStream(value: unknown): void {
  const content = contentOf(value);
  if (hasMethod(content, 'pipe') && hasMethod(content, 'once')) content.once('error', () => undefined);
}

/** Frees what a Node stream holds that will not be read on. A request is drained, so that it can still be answered. */
export function dropStream(content: unknown): void {
  if (!hasMethod(content, 'pipe') || !hasMethod(content, 'destroy') || !hasMethod(content, 'resume')) return;
  if ('httpVersion' in content) content.resume();
  else content.destroy();
}

/** Throws what is wrong with a field's value, as far as that shows without reading it. */
export function uploadOf(plan: Plan, field: FieldPlan, value: unknown): Upload {
  const { maxSize = Infinity, types } = field.attachment ?? {};
  const refusal = (rule: string, problem: string): Error =>
    new FieldErrors().add(field.name, rule, `${field.name} ${problem}`).toError(plan.name);
  const content = contentOf(value);
  const read = readerOf(content);
  if (!read || !isObject(value) || typeof value.name !== 'string')
    throw refusal('type', `must be a File, or { name, content } with bytes, text or a stream, not ${kindOf(value)}`);
  if (value instanceof Attachment && !storesOf.has(value))
    throw refusal('type', 'is an attachment without its bytes. Give the content, or one that a Database has loaded');

  const name = value.name.split(/[/\\]/).at(-1) ?? '';
  if (/^\.{0,2}$|\p{Cc}/u.test(name) || textProblem(name) || utf8Length(name) > LONGEST_NAME)
    throw refusal('name', `must have a file name of 1 to ${LONGEST_NAME} bytes, without control characters`);
  const type = typeOf(name, value.type || (isObject(content) && content.type));
  if (!MEDIA_TYPE.test(type)) throw refusal('types', "must have a media type such as 'image/png'");
  if (types && !types.some((one) => (one.endsWith('/*') ? type.startsWith(one.slice(0, -1)) : type === one)))
    throw refusal('types', `must be of the type ${types.join(' or ')}`);
  const tooLarge = (): Error => refusal('maxSize', `must have at most ${maxSize} bytes`);
  if (isObject(content) && Number(content.byteLength ?? content.size) > maxSize) throw tooLarge();

  const stream = hasMethod(content, Symbol.asyncIterator) ? content : undefined;
  async function* chunks(): AsyncIterable<Uint8Array> {
    if (stream && isSpent(stream))
      throw refusal('type', 'is a stream that has been read already. Give a new one, or bytes');
    if (stream) spent.add(stream);
    let size = 0;
    for await (const given of (read as () => AsyncIterable<unknown>)()) {
      const chunk = typeof given === 'string' ? new TextEncoder().encode(given) : given;
      if (!isBytes(chunk)) throw refusal('type', `must be a stream of bytes or text, not of ${kindOf(chunk)}`);
      if ((size += chunk.length) > maxSize) throw tooLarge();
      yield chunk;
    }
  }
  return { name, type, stream, chunks };
}

function typeOf(name: string, given: unknown): string {
  if (given) return typeof given === 'string' ? given.replace(/;.*/s, '').trim().toLowerCase() : '';
  return TYPES.get(/\.(\w+)$/.exec(name.toLowerCase())?.[1] ?? '') ?? 'application/octet-stream';
}

function readerOf(content: unknown): (() => unknown) | undefined {
  if (typeof content === 'string' || isBytes(content)) return () => [content];
  if (Object.prototype.toString.call(content) === '[object ArrayBuffer]')
    return () => [new Uint8Array(content as ArrayBuffer)];
  if (content instanceof Attachment) return () => chunksOf(content);
  // Leaving the loop would destroy a request, and with it the way to tell its sender why.
  if (hasMethod(content, 'iterator') && 'httpVersion' in content)
    return () => content.iterator({ destroyOnReturn: false });
  if (hasMethod(content, Symbol.asyncIterator)) return () => content;
  return hasMethod(content, 'stream') ? () => content.stream() : undefined;
}
