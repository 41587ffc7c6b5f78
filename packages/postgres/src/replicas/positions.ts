import type { Standing } from './probe';

interface Sample extends Standing {
  /** When it was asked for. It holds every commit that had ended by then. */
  readonly at: number;
}

/** The primary's recent positions, against which a standby's says how far behind it is in time. No clock of a server is trusted. */
export class Positions {
  #samples: Sample[] = [];

  constructor(readonly maxLag: number) {}

  add(standing: Standing, at: number): void {
    const isOfUse = (old: Sample): boolean => old.timeline === standing.timeline && at - old.at <= this.maxLag;
    this.#samples = [...this.#samples.filter(isOfUse), { ...standing, at }];
  }

  clear(): void {
    this.#samples = [];
  }

  /** In milliseconds. Undefined for more than `maxLag`, and for a copy of something else. */
  lagOf({ cluster, position }: Standing): number | undefined {
    const latest = this.#samples.at(-1);
    const reached = this.#samples.findLast((sample) => sample.position <= position);
    return latest?.cluster === cluster && reached ? latest.at - reached.at : undefined;
  }

  /** Whether the standby has a commit that had ended by that time. */
  hasWrite({ position }: Standing, endedAt: number): boolean {
    return this.#samples.some(({ at, written }) => at > endedAt && written <= position);
  }
}
