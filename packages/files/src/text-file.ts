import { QueryError, ValidationError } from 'decorm';
import { quoteName } from 'decorm/internal';
import { malformed, type Place, placeAfter } from './source';

/** A file as text, whatever its encoding. */
export interface TextFile {
  /** What errors call it. */
  readonly name: string;
  /** Nothing in the file says so: it only is not UTF-8. */
  readonly isGuessed: boolean;
  readonly encoding: string;
  /** Each call reads from the start. */
  chunks(): AsyncIterable<string>;
}

const MARKS = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32'],
  ['0000feff', 'utf-32'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
  ['504b0304', 'a spreadsheet or a ZIP archive'],
  ['d0cf11e0', 'a spreadsheet'],
  ['1f8b', 'compressed'],
] as const;

/** Each call reads from the start. */
type Bytes = () => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export async function openText(read: Bytes, name: string, chosen: string | undefined): Promise<TextFile> {
  let start: Uint8Array = new Uint8Array();
  for await (start of read()) break;
  const first = Array.from(start.subarray(0, 4), (byte) => byte.toString(16).padStart(2, '0')).join('');
  const marked = MARKS.find(([mark]) => first.startsWith(mark))?.[1];
  if (marked !== undefined && !/^utf-(8|16)/.test(marked))
    throw new ValidationError(`${name} is ${marked.replace('utf', 'in UTF')}. Save it as text in UTF-8.`);
  const known = marked ?? (chosen === undefined ? unmarkedUtf16(start) : checked(chosen));
  const isGuessed = known === undefined && (await isCodePage(read));
  const encoding = known ?? (isGuessed ? 'windows-1252' : 'utf-8');
  return { name, isGuessed, encoding, chunks: () => decoded(read, name, encoding) };
}

/** For callers that have no option for the encoding. One that is `suggested` and unknown is ignored. */
export async function decodeText(bytes: Uint8Array, name: string, suggested?: string): Promise<string> {
  let text = '';
  try {
    for await (const chunk of (await openText(() => [bytes], name, suggested)).chunks()) text += chunk;
  } catch (error) {
    if (error instanceof QueryError && suggested !== undefined) return decodeText(bytes, name);
    if (error instanceof ValidationError) error.message = error.message.replace(/, or name .*--encoding/, '');
    throw error;
  }
  return text;
}

function checked(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new QueryError(
      `There is no encoding ${quoteName(String(label))}. Name one such as utf-8, windows-1250 or shift_jis.`,
    );
  }
}

/** Delimiters and line ends have a zero byte in UTF-16, and no other text has one. */
function unmarkedUtf16(start: Uint8Array): string | undefined {
  const zeros = [0, 1].map(
    (side) => start.subarray(0, 200).filter((byte, i) => byte === 0 && i % 2 === side).length,
  ) as [number, number];
  if (Math.max(...zeros) < Math.min(start.length, 200) / 8 || start.length === 0) return undefined;
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be';
}

/** Text in a code page hardly ever has a sequence that is UTF-8. A file that has both kinds is damaged, and is refused. */
async function isCodePage(read: Bytes): Promise<boolean> {
  const decoder = new TextDecoder();
  let [fitting, broken] = [0, 0];
  const count = (text: string): void => {
    for (const character of text.replace(/[\0-\x7f]+/g, '')) {
      if (character === '\ufffd') broken++;
      else fitting++;
    }
  };
  const strict = new TextDecoder('utf-8', { fatal: true });
  try {
    for await (const bytes of read()) strict.decode(bytes, { stream: true });
    strict.decode();
    return false;
  } catch (error) {
    if (error instanceof QueryError) throw error;
  }
  for await (const bytes of read()) count(decoder.decode(bytes, { stream: true }));
  count(decoder.decode());
  return fitting * 50 < broken;
}

async function* decoded(read: Bytes, name: string, encoding: string): AsyncIterable<string> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  let held = '';
  try {
    for await (const bytes of read()) {
      // Without `stream`, some versions of Node take Windows-1252 for Latin-1.
      const text = held + decoder.decode(bytes, { stream: true });
      // The two halves of a line end stay together.
      held = text.endsWith('\r') ? '\r' : '';
      yield held ? text.slice(0, -1) : text;
    }
    yield held + decoder.decode();
  } catch (error) {
    if (error instanceof QueryError) throw error;
    const problem = `These bytes are not ${encoding.toUpperCase()}. Mend them, or name the file's encoding with --encoding.`;
    throw malformed(name, { line: (await firstFault(read, encoding)).line }, problem);
  }
}

async function firstFault(read: Bytes, encoding: string): Promise<Place> {
  const decoder = new TextDecoder(encoding);
  let place: Place = { line: 1 };
  for await (const bytes of read()) {
    const [before = '', after] = decoder.decode(bytes, { stream: true }).split('\ufffd', 2);
    place = placeAfter(place, before);
    if (after !== undefined) break;
  }
  return place;
}
