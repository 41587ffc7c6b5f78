import type { Account, Contender } from './contender';
import { COUNTS, signupOf } from './data';

export interface Workload {
  readonly title: string;
  /** The most that Decorm may take on PostgreSQL, as a share of plain pg's time. */
  readonly target?: number;
  /** It means nothing to a driver that is synchronous. */
  readonly isConcurrent?: boolean;
  /** Gives the job, which is then called with 0, 1, 2 and so on. The written tables are as they began. */
  start(contender: Contender): (n: number) => unknown;
}

const trackAt = (n: number): number => 1 + ((n * 37) % COUNTS.tracks);
const accountAt = (n: number): number => 1 + (n % COUNTS.accounts);
const HUNDRED = [...Array(100).keys()];

export const WORKLOADS: Readonly<Record<string, Workload>> = {
  read: {
    title: 'Read one track by key',
    target: 0.7,
    start: (contender) => (n) => contender.readTrack(trackAt(n)),
  },
  reads: {
    title: '100 such reads at once',
    target: 0.1,
    isConcurrent: true,
    start: (contender) => (n) => Promise.all(HUNDRED.map((i) => contender.readTrack(trackAt(100 * n + i)))),
  },
  find: {
    title: 'Find 1,000 tracks',
    target: 0.9,
    start: (contender) => (n) => contender.findTracks((n * 37) % 2000),
  },
  albums: {
    title: '100 albums with artist and tracks',
    target: 0.85,
    start: (contender) => (n) => contender.findAlbums((n * 37) % 200),
  },
  create: {
    title: 'Create one row',
    target: 0.85,
    start: (contender) => (n) => contender.create(signupOf(n)),
  },
  createAll: {
    title: 'Create 1,000 rows',
    target: 0.65,
    start(contender) {
      const signups = Array.from({ length: 1000 }, (_row, n) => signupOf(n));
      return () => contender.createAll(signups);
    },
  },
  createWithHandler: {
    title: 'Create one row, with a handler',
    start: (contender) => (n) => (contender.createWithHandler ?? contender.create)(signupOf(n)),
  },
  update: {
    title: 'Update by version',
    start(contender) {
      const versions = new Map<number, number>();
      return async (n): Promise<Account> => {
        const id = accountAt(n);
        const account = await contender.update({ id, balance: 2000 + n, version: versions.get(id) ?? 1 });
        versions.set(id, account.version);
        return account;
      };
    },
  },
  transfer: {
    title: 'A transaction of three statements',
    start: (contender) => async (n) => void (await contender.transfer(accountAt(n), accountAt(n + 7), 1 + (n % 9))),
  },
};
