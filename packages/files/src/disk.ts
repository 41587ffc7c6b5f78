import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ConnectionError, ModelDefinitionError, QueryError } from 'decorm';
import { fileError } from 'decorm/internal';
import { StorageFullError } from 'decorm/internal/memory';

export async function* chunksOfFile(path: string): AsyncIterable<Uint8Array> {
  try {
    yield* createReadStream(path);
  } catch (error) {
    throw fileError(error, 'read', path);
  }
}

/** It is resolved at once, so that a later change of the working folder does not move it. */
export function absolutePath(owner: string, path: unknown): string {
  const text = path instanceof URL && path.protocol === 'file:' ? fileURLToPath(path) : path;
  if (typeof text === 'string' && text.trim() !== '' && !text.includes('\0')) return resolve(text);
  throw new ModelDefinitionError(`${owner} takes a path or a file: URL. If it comes from a variable, set that.`);
}

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

/** For `catch`: gives undefined where there is no such file. */
export function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}

/** For storage that the program chose, whose failure is not its caller's fault. */
export function storageError(error: unknown, action: 'read' | 'write', path: string): unknown {
  const worded = fileError(error, action, path);
  const cause = worded instanceof QueryError ? (worded.cause as { syscall?: unknown } | undefined) : undefined;
  if (cause?.syscall === undefined) return worded;
  const { message } = worded as QueryError;
  if (!['ENOSPC', 'EDQUOT', 'EFBIG'].includes(codeOf(cause) as string)) return new ConnectionError(message, { cause });
  return new StorageFullError(
    message.replace('Check the path.', 'What was stored before is intact. Make room, and try again.'),
    { cause },
  );
}

export async function onDisk<T>(action: 'read' | 'write', path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw storageError(error, action, path);
  }
}
