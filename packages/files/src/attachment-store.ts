import { constants, promises as fs } from 'node:fs';
import { dirname, join } from 'node:path';
import { type AttachmentStore, NotFoundError } from 'decorm';
import { joinBytes, platform, VALUE_TYPES } from 'decorm/internal';
import { absolutePath, codeOf, onDisk, storageError, unlessMissing } from './disk';

function missing(): NotFoundError {
  return new NotFoundError(
    'The file of this attachment is not in the store. If its row has been changed or deleted since it was read, read it again.',
  );
}

/** The places where a Database's `attachments` can be kept. */
export const attachmentStore = {
  /** For tests. The bytes end with the process. */
  memory(): AttachmentStore {
    const files = new Map<string, Uint8Array>();
    return {
      async write(id, chunks) {
        const copies: Uint8Array[] = [];
        for await (const chunk of chunks) copies.push(new Uint8Array(chunk));
        files.set(id, joinBytes(copies));
      },
      async *read(id) {
        const bytes = await Promise.resolve(files.get(id));
        if (!bytes) throw missing();
        yield bytes.slice();
      },
      remove: (id) => Promise.resolve(void files.delete(id)),
    };
  },

  /**
   * A file for each attachment, named by its id. The folder is created at first need.
   *
   * @example
   * new Database({ adapter, models: [Invoice], attachments: attachmentStore.directory('uploads') });
   */
  directory(path: string | URL): AttachmentStore {
    const root = absolutePath('attachmentStore.directory()', path);
    // An id comes from a row, which another program may have written. Its end is random, and spreads the files.
    const pathOf = (id: string): string | undefined =>
      VALUE_TYPES.uuid.problem(id, {}) === undefined ? join(root, id.slice(-2), id) : undefined;
    const isPlain = async (file: string): Promise<boolean> =>
      (await fs.lstat(dirname(file)).catch(unlessMissing))?.isDirectory() === true;
    return {
      async write(id, chunks) {
        const target = pathOf(id) ?? '';
        const file = await onDisk('write', root, async () => {
          const made = await fs.mkdir(dirname(target), { recursive: true });
          if (made) await platform.syncFolder(root);
          if (!(await isPlain(target))) throw Object.assign(new Error(), { code: 'ENOTDIR', syscall: 'lstat' });
          return fs.open(target, 'wx');
        });
        try {
          // What the stream itself throws is not the disk's doing.
          for await (const chunk of chunks) await onDisk('write', root, () => file.writeFile(chunk));
          await onDisk('write', root, () => file.sync());
        } finally {
          await file.close();
        }
        await platform.syncFolder(dirname(target));
      },
      async *read(id) {
        const target = pathOf(id);
        try {
          if (!target || !(await isPlain(target))) throw missing();
          yield* (await fs.open(target, constants.O_RDONLY | constants.O_NOFOLLOW)).createReadStream();
        } catch (error) {
          throw codeOf(error) === 'ENOENT' || codeOf(error) === 'ELOOP' ? missing() : storageError(error, 'read', root);
        }
      },
      remove: (id) =>
        onDisk('write', root, async () => {
          const target = pathOf(id);
          if (target && (await isPlain(target))) await fs.unlink(target).catch(unlessMissing);
        }),
    };
  },
};
