import { gunzipSync, gzipSync } from 'node:zlib';
import { ValidationError } from 'decorm';
import { isBytes, joinBytes, quoteName } from 'decorm/internal';
import type * as Tar from 'tar';
import { codeOf } from '../disk';
import { checkedFiles, MOST_FILES, requireInside, tooManyFiles } from './file-names';
import type { Mapper } from './mappers';
import { type Files, requireSize } from './place';

const BLOCK = 512;

/** The most that the headers and the padding of an entry add. */
const OVERHEAD = 16 * BLOCK;

// eslint-disable-next-line @typescript-eslint/no-require-imports -- loaded only when it is used
const loadTar = (): typeof Tar => require('tar') as typeof Tar;

/** Turns files into an archive and an archive into files, whichever it is given. */
export function tarMapper(maxSize: number): Mapper {
  const convert = (value: unknown, name: string): unknown =>
    isBytes(value) ? unpack(value, name, maxSize) : pack(value, name, maxSize);
  return { decode: convert, encode: convert };
}

/** Equal files give an equal archive. */
function pack(files: unknown, name: string, maxSize: number): Uint8Array {
  const { Header, Pax } = loadTar();
  const blocks = checkedFiles(name, files, maxSize).flatMap(([path, bytes]) => {
    const header = new Header({ path, size: bytes.length, type: 'File', mode: 0o644, mtime: new Date(0) });
    const extension = header.encode() ? [new Pax({ path }).encode()] : [];
    return [...extension, header.block as Uint8Array, bytes, new Uint8Array(-bytes.length & (BLOCK - 1))];
  });
  const archive = joinBytes([...blocks, new Uint8Array(2 * BLOCK)]);
  return /\.t?gz$/i.test(name) ? gzipSync(archive) : archive;
}

function damaged(name: string): ValidationError {
  return new ValidationError(
    `The archive of ${name} is no tar archive, or is damaged or cut short. Nothing was taken from it.`,
  );
}

function inflated(bytes: Uint8Array, name: string, maxSize: number): Uint8Array {
  const isGzip = (some: Uint8Array): boolean => some[0] === 0x1f && some[1] === 0x8b;
  try {
    const plain = isGzip(bytes) ? gunzipSync(bytes, { maxOutputLength: maxSize + MOST_FILES * OVERHEAD }) : bytes;
    if (!isGzip(plain) && plain.length > 0 && plain.length % BLOCK === 0) return plain;
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') requireSize(name, Infinity, maxSize);
  }
  throw damaged(name);
}

async function unpack(given: Uint8Array, name: string, maxSize: number): Promise<Files> {
  const archive = inflated(given, name, maxSize);
  if (archive.every((byte) => byte === 0)) return {};
  const files = new Map<string, Uint8Array[]>();
  let [size, count] = [0, 0];
  const take = (entry: Tar.ReadEntry): void => {
    const path = entry.path.replace(/^(\.\/)+/, '');
    if (++count > MOST_FILES + 1) throw tooManyFiles(name);
    if (entry.type === 'Directory')
      return /^\.?$/.test(path) ? undefined : requireInside(name, path.replace(/\/$/, ''));
    requireInside(name, path);
    if (!['File', 'OldFile', 'ContiguousFile'].includes(entry.type))
      throw new ValidationError(
        `The archive of ${name} has ${quoteName(path)} as a link or a device. Make it with files alone, as \`tar -h --hard-dereference\` does.`,
      );
    requireSize(name, (size += entry.size), maxSize);
    const chunks: Uint8Array[] = [];
    files.set(path, chunks);
    entry.on('data', (chunk: Uint8Array) => chunks.push(chunk));
  };
  await new Promise((resolve, reject) => {
    const parser = new (loadTar().Parser)({ strict: true, brotli: false, zstd: false });
    const onEntry = (entry: Tar.ReadEntry): void => {
      try {
        take(entry);
        entry.resume();
      } catch (error) {
        reject(error instanceof Error ? error : damaged(name));
      }
    };
    let hasEnd = false;
    parser.on('eof', () => (hasEnd = true));
    parser.on('entry', onEntry).on('ignoredEntry', onEntry);
    parser
      .on('error', () => reject(damaged(name)))
      .on('end', () => (hasEnd ? resolve(undefined) : reject(damaged(name))));
    parser.end(Buffer.from(archive.buffer, archive.byteOffset, archive.length));
  });
  return Object.fromEntries([...files].map(([path, chunks]) => [path, joinBytes(chunks)]));
}
