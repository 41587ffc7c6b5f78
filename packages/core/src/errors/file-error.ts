import { DecormError, QueryError } from './errors';

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'it, or its folder, does not exist',
  ENOTDIR: 'a part of its path is no folder',
  EISDIR: 'it is a folder',
  EACCES: 'this user may not',
  EPERM: 'this user may not',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'it would be larger than the system allows',
};

/** Says what the system's error means for this path. Any other error is left as it is. */
export function fileError(error: unknown, action: 'read' | 'write', path: string): unknown {
  const { code = '', syscall } = (error ?? {}) as { code?: string; syscall?: string };
  if (error instanceof DecormError || syscall === undefined) return error;
  return new QueryError(`Cannot ${action} "${path}": ${REASONS[code] ?? code}. Check the path.`, { cause: error });
}
