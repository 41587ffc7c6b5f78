import { promises as fs, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { pause, platform, sha256Hex } from 'decorm/internal';
import { codeOf, unlessMissing } from './disk';

const HEARTBEAT_MILLISECONDS = 2000;

/** Where a holder's process cannot be asked after, it counts as dead once its ticket has been untouched for this long. */
const SILENCE_MILLISECONDS = 15_000;

const TICKET = /^(holds|waits)-\d+-([\da-f]+)-(\d+)-[\da-f]+$/;

let machine: string | undefined;

/** Stands for the space in which process ids mean the same. Containers may share a host name. */
function thisMachine(): string {
  const namespace = (): string => {
    try {
      return readlinkSync('/proc/self/ns/pid');
    } catch {
      return '';
    }
  };
  return (machine ??= sha256Hex(hostname() + namespace()).slice(0, 12));
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

/**
 * One writer at a time for a path, among processes. Node has no lock that dies with its process, so each contender puts a
 * ticket in the folder `<path>.decorm-lock` and then looks: it holds the lock if no other ticket says so. A dead one's ticket is
 * removed by its own name, so two who find it cannot both take over.
 */
export class FileLock {
  readonly #folder: string;
  readonly #name = [Date.now(), thisMachine(), process.pid, crypto.randomUUID().slice(0, 8)].join('-');
  #heartbeat: ReturnType<typeof setInterval> | undefined;

  /** `path` has no link in it. */
  private constructor(readonly path: string) {
    this.#folder = `${path}.decorm-lock`;
  }

  /** Those who wait are served in turn. Gives undefined once `milliseconds` have passed. */
  static async take(given: string, milliseconds: number, signal?: AbortSignal): Promise<FileLock | undefined> {
    await fs.mkdir(dirname(given), { recursive: true });
    const lock = new FileLock(await platform.realTarget(given));
    const deadline = performance.now() + milliseconds;
    lock.#heartbeat = setInterval(() => void lock.#touch(), HEARTBEAT_MILLISECONDS).unref();
    try {
      while (!(await lock.#try())) {
        if (performance.now() >= deadline) return void (await lock.release());
        await pause(1 + Math.random() * 4, signal);
      }
      return lock;
    } catch (error) {
      await lock.release();
      throw error;
    }
  }

  /** False if another has taken this process for dead. */
  async isHeld(): Promise<boolean> {
    return (await fs.stat(this.#ticket('holds')).catch(unlessMissing)) !== undefined;
  }

  async release(): Promise<void> {
    clearInterval(this.#heartbeat);
    for (const state of ['holds', 'waits']) await fs.unlink(this.#ticket(state)).catch(() => undefined);
    // It stays while others have tickets in it.
    await fs.rmdir(this.#folder).catch(() => undefined);
  }

  #ticket(state: string): string {
    return join(this.#folder, `${state}-${this.#name}`);
  }

  async #touch(): Promise<void> {
    const now = new Date();
    for (const state of ['holds', 'waits']) await fs.utimes(this.#ticket(state), now, now).catch(() => undefined);
  }

  async #try(): Promise<boolean> {
    const isAhead = (ticket: string): boolean => ticket.startsWith('holds') || ticket < `waits-${this.#name}`;
    if (!(await this.#others()).some(isAhead)) {
      await this.#put('holds');
      if (!(await this.#others()).some((ticket) => ticket.startsWith('holds'))) return true;
      await fs.unlink(this.#ticket('holds')).catch(unlessMissing);
    }
    await this.#put('waits');
    return false;
  }

  async #put(state: string): Promise<void> {
    for (let isThere = false; !isThere;) {
      await fs
        .mkdir(this.#folder)
        .catch((error: unknown) => codeOf(error) === 'EEXIST' || Promise.reject(error as Error));
      // The last one out may have just removed the folder.
      isThere = (await fs.writeFile(this.#ticket(state), '').then(() => true, unlessMissing)) ?? false;
    }
  }

  /** The tickets of the living. */
  async #others(): Promise<string[]> {
    const living: string[] = [];
    for (const ticket of (await fs.readdir(this.#folder).catch(unlessMissing)) ?? []) {
      const [, state, owner, pid] = TICKET.exec(ticket) ?? [];
      if (!state || ticket.endsWith(this.#name)) continue;
      const path = join(this.#folder, ticket);
      const touched = (await fs.stat(path).catch(unlessMissing))?.mtimeMs;
      if (touched === undefined) continue;
      if (Date.now() - touched < SILENCE_MILLISECONDS && (owner !== thisMachine() || isRunning(Number(pid))))
        living.push(ticket);
      else await this.#bury(path, state === 'holds');
    }
    return living;
  }

  /** What a dead holder was writing is listed first, since the next holder may begin once its ticket has gone. */
  async #bury(ticket: string, wasHolder: boolean): Promise<void> {
    const [folder, name] = [dirname(this.path), basename(this.path)];
    const isLeftOver = (entry: string): boolean =>
      entry.startsWith(name) && /^\.[\da-f]{8}\.partial$/.test(entry.slice(name.length));
    const leftOver = wasHolder ? (await fs.readdir(folder)).filter(isLeftOver) : [];
    if (!(await fs.unlink(ticket).then(() => true, unlessMissing))) return;
    for (const entry of leftOver) await fs.rm(join(folder, entry), { recursive: true, force: true });
  }
}
