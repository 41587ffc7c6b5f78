import type { Pool } from 'pg';
import { translate } from '../errors';
import { inText } from '../session';

export const PROBE_MILLISECONDS = 2000;

/** What a server says of itself. Positions are in its write-ahead log. */
export interface Standing {
  /** The same for a primary and all its copies. */
  readonly cluster: string;
  /** Tells one run of a server from the next. */
  readonly startedAt: string;
  /** It rises with each promotion. Undefined for a standby. */
  readonly timeline: number | undefined;
  /** The latest timeline that a standby is known to be on. After a failover it may say so late, but never early. */
  readonly follows: number;
  /** What a standby has replayed, or a primary has flushed and so can send. */
  readonly position: bigint;
  /** On a primary, the end of every commit so far, flushed or not. */
  readonly written: bigint;
}

const QUESTION = `
  SELECT system_identifier, extract(epoch FROM pg_postmaster_start_time()), wal_block_size, bytes_per_wal_segment,
    CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END - '0/0',
    CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_insert_lsn() - '0/0' END,
    CASE WHEN NOT pg_is_in_recovery() THEN left(pg_walfile_name(pg_current_wal_lsn()), 8) END,
    CASE WHEN pg_is_in_recovery() THEN greatest(
      (SELECT received_tli FROM pg_stat_wal_receiver),
      (pg_control_recovery()).min_recovery_end_timeline,
      (pg_control_checkpoint()).timeline_id
    ) END
  FROM pg_control_system(), pg_control_init()`;

const HEADER_BYTES = { page: 24n, segment: 40n };

export async function askStanding(pool: Pool): Promise<Standing> {
  try {
    const { rows } = await pool.query<(string | null)[]>(inText({ text: QUESTION, values: [] }));
    const [cluster, startedAt, page, segment, position, next, timeline, follows] = rows[0] ?? [];
    return {
      cluster: cluster ?? '',
      startedAt: startedAt ?? '',
      timeline: timeline ? parseInt(timeline, 16) : undefined,
      follows: Number(follows ?? 0),
      position: BigInt(position ?? 0),
      written: endBefore(BigInt(next ?? 0), BigInt(page ?? 1), BigInt(segment ?? 1)),
    };
  } catch (error) {
    throw translate(error);
  }
}

/** Where the last record ended with its page, the next begins after a header, which no standby counts as replayed. */
function endBefore(next: bigint, pageBytes: bigint, segmentBytes: bigint): bigint {
  if (next % segmentBytes === HEADER_BYTES.segment) return next - HEADER_BYTES.segment;
  return next % pageBytes === HEADER_BYTES.page ? next - HEADER_BYTES.page : next;
}
