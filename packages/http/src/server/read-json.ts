import { QueryError } from 'decorm';
import { Refusal, tooLarge } from './refusal';
import type { HandlerLimits } from './service';

/** A plain form cannot send this type, so another site cannot write with its visitor's cookies. */
const JSON_TYPE = /^application\/json\s*(;|$)/i;

export async function readBody(request: Request, limits: HandlerLimits): Promise<unknown> {
  const { headers } = request;
  if (
    !JSON_TYPE.test(headers.get('content-type') ?? '') ||
    (headers.get('content-encoding') ?? 'identity') !== 'identity'
  )
    throw new Refusal(
      415,
      'UNSUPPORTED_MEDIA_TYPE',
      'Send the body uncompressed, with Content-Type: application/json.',
    );
  return parseJson('The body', await readText(request, limits.bodyBytes), limits);
}

async function readText({ headers, body }: Request, mostBytes: number): Promise<string> {
  const refusal = (): Refusal => tooLarge(`A body may have at most ${mostBytes} bytes. Send less at a time.`);
  if (Number(headers.get('content-length')) > mostBytes) throw refusal();
  const reader = (body as ReadableStream<Uint8Array> | null)?.getReader();
  const decoder = new TextDecoder('utf-8', { fatal: true });
  let [text, size] = ['', 0];
  try {
    for (let chunk; reader && !(chunk = await reader.read()).done;) {
      if ((size += chunk.value.length) > mostBytes) break;
      text += decoder.decode(chunk.value, { stream: true });
    }
    if (size <= mostBytes) return text + decoder.decode();
  } catch {
    throw new QueryError('The body was cut short, or is not UTF-8.');
  }
  throw refusal();
}

export function parseJson(subject: string, text: string, { jsonDepth }: HandlerLimits): unknown {
  if (nestsDeeper(text, jsonDepth)) throw new QueryError(`${subject} may nest at most ${jsonDepth} levels deep.`);
  try {
    return JSON.parse(text);
  } catch {
    throw new QueryError(`${subject} is not valid JSON.`);
  }
}

function nestsDeeper(text: string, most: number): boolean {
  let [depth, isInString] = [0, false];
  for (let i = 0; i < text.length; i++) {
    const character = text[i];
    if (character === '"') isInString = !isInString;
    else if (isInString) i += character === '\\' ? 1 : 0;
    else if (character === ']' || character === '}') depth--;
    else if ((character === '[' || character === '{') && ++depth > most) return true;
  }
  return false;
}
