import { promises as fs } from 'node:fs';
import { join } from 'node:path';
import { MigrationError } from 'decorm';
import { fileError, platform, sha256Hex } from 'decorm/internal';

export interface MigrationFile {
  /** The file's name without its extension. */
  readonly name: string;
  readonly path: string;
  readonly text: string;
  readonly checksum: string;
}

const MIGRATION = /^(\d+_.+?)(?<!\.d)\.(sql|[cm]?[jt]s)$/i;
const LONGEST_NAME = 100;

/** In the order of their names. Undefined if there is no such folder. */
export async function readFolder(folder: string): Promise<MigrationFile[] | undefined> {
  const entries = await fs.readdir(folder).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return undefined;
    throw fileError(error, 'read', folder);
  });
  if (!entries) return undefined;
  const files = new Map<string, MigrationFile>();
  for (const entry of entries.filter((one) => !one.startsWith('.'))) {
    const name = MIGRATION.exec(entry)?.[1]?.normalize();
    const path = join(folder, entry);
    if (name === undefined) {
      if (/\.sql$/i.test(entry))
        throw new MigrationError(`${path} would never run. Name it YYYYMMDDHHMMSS_name.sql, or move it elsewhere.`);
      continue;
    }
    if (files.has(name))
      throw new MigrationError(`${files.get(name)?.path} and ${path} are one migration. Keep one of them.`);
    const text = decode(await platform.readFile(path), path);
    // Git may change the line ends of a file that nobody edited.
    files.set(name, { name, path, text, checksum: sha256Hex(text) });
  }
  return [...files.values()].sort((a, b) => Number(numberOf(a) - numberOf(b)) || (a.name < b.name ? -1 : 1));
}

const numberOf = ({ name }: MigrationFile): bigint => BigInt(name.slice(0, name.indexOf('_')));

function decode(bytes: Uint8Array, path: string): string {
  const encoding =
    bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text.replace(/\r\n?/g, '\n');
  } catch {
    // It is refused below.
  }
  throw new MigrationError(`${path} is not in UTF-8. Save it again in that encoding.`);
}

export function checkName(name: unknown): string {
  const words =
    typeof name === 'string' && /^[\p{L}\p{M}\p{N}_ -]+$/u.test(name) ? name.trim().replace(/ +/g, '_') : '';
  if (words !== '' && words.length <= LONGEST_NAME) return words;
  throw new MigrationError(
    `A migration's name is up to ${LONGEST_NAME} letters, digits, "_" and "-", such as add_email.`,
  );
}

/** The new file comes after those that are there, even within one second or under a clock that is behind. */
export async function addFile(folder: string, name: string, extension: string, text: string): Promise<string> {
  const times = ((await readFolder(folder)) ?? []).map((file) =>
    Date.parse(file.name.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)_.*|.*/s, '$1-$2-$3T$4:$5:$6Z')),
  );
  const time = Math.max(Date.now(), ...times.map((one) => one + 1000).filter((one) => one < Date.UTC(10_000, 0)));
  const path = join(folder, `${stampOf(new Date(time))}_${name}.${extension}`);
  await fs
    .mkdir(folder, { recursive: true })
    .catch((error: unknown) => Promise.reject(fileError(error, 'write', folder) as Error));
  await platform.replaceFile(path, Buffer.from(text));
  return path;
}

export const stampOf = (time: Date): string => time.toISOString().replace(/\D/g, '').slice(0, 14);
