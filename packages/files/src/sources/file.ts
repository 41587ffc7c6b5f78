import { promises as fs } from 'node:fs';
import { dirname } from 'node:path';
import { ValidationError } from 'decorm';
import { joinBytes, platform } from 'decorm/internal';
import { absolutePath, chunksOfFile, onDisk, unlessMissing } from '../disk';
import { signatureOf } from '../file-signature';
import { decodeText, openText } from '../text-file';
import { asBytes, type Place, requireSize } from './place';

const LOOK_MILLISECONDS = 200;

export class FilePlace implements Place {
  readonly name: string;
  readonly interval = LOOK_MILLISECONDS;
  /** The file as the last append left it, which need not be read again to know that it is UTF-8. */
  #appended: string | undefined;

  constructor(
    owner: string,
    path: unknown,
    readonly maxSize: number,
  ) {
    this.name = absolutePath(owner, path);
  }

  read(): Promise<Uint8Array | undefined> {
    const { name } = this;
    return onDisk('read', name, async () => {
      const found = await fs.stat(name).catch(unlessMissing);
      // A device or a pipe might never end.
      if (found && !found.isFile()) throw new ValidationError(`${name} is a folder or a device. Name a file.`);
      requireSize(name, found?.size ?? 0, this.maxSize);
      const bytes = await fs.readFile(name).catch(unlessMissing);
      return bytes && new Uint8Array(bytes);
    });
  }

  write(value: unknown): Promise<void> {
    const { name } = this;
    return onDisk('write', name, async () => {
      const bytes = asBytes(name, value);
      requireSize(name, bytes.length, this.maxSize);
      await fs.mkdir(dirname(name), { recursive: true });
      await platform.replaceFile(name, bytes);
    });
  }

  /** UTF-8 after another encoding could be read as neither, so such a file is converted. */
  async appendText(text: unknown): Promise<void> {
    const { name } = this;
    const { text: signature } = await onDisk('read', name, () => signatureOf(name));
    const isKnown = signature === '' || signature === this.#appended;
    if (isKnown || (await openText(() => chunksOfFile(name), name, undefined)).encoding === 'utf-8')
      await this.append(text);
    else
      await this.write(
        joinBytes([asBytes(name, await decodeText((await this.read()) as Uint8Array, name)), asBytes(name, text)]),
      );
    this.#appended = (await signatureOf(name)).text;
  }

  append(value: unknown): Promise<void> {
    const { name } = this;
    return onDisk('write', name, async () => {
      const bytes = asBytes(name, value);
      await fs.mkdir(dirname(name), { recursive: true });
      const file = await fs.open(name, 'a');
      try {
        const { size } = await file.stat();
        requireSize(name, size + bytes.length, this.maxSize);
        let done = 0;
        try {
          while (done < bytes.length) done += (await file.write(bytes, done)).bytesWritten;
        } catch (error) {
          // Unless another process has appended meanwhile.
          if ((await file.stat()).size === size + done) await file.truncate(size);
          throw error;
        }
        await file.sync();
        if (size === 0) await platform.syncFolder(dirname(name));
      } finally {
        await file.close();
      }
    });
  }

  remove(): Promise<void> {
    return onDisk('write', this.name, () => fs.unlink(this.name).catch(unlessMissing));
  }

  exists(): Promise<boolean> {
    return onDisk('read', this.name, async () => (await signatureOf(this.name)).text !== '');
  }

  async signature(): Promise<string | undefined> {
    const { text, isTooFresh } = await onDisk('read', this.name, () => signatureOf(this.name));
    return isTooFresh ? undefined : text;
  }
}
