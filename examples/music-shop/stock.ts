import type { Database } from 'decorm';
import { Artist, Playlist, Sale, Track } from './models';

/** Fills an empty shop with made-up music. */
export async function stock(db: Database): Promise<void> {
  const tracksOf = (lengths: Record<string, number>): { name: string; seconds: number }[] =>
    Object.entries(lengths).map(([name, seconds]) => ({ name, seconds }));
  await db.repository(Artist).createAll([
    {
      name: 'The Left Joins',
      albums: [
        { title: 'Null and Void', tracks: tracksOf({ 'Nothing Matches': 212, 'Outer Limits': 340 }) },
        { title: 'Live in Production', tracks: tracksOf({ Deadlock: 601, Rollback: 185 }) },
      ],
    },
    { name: 'Écho Écho', albums: [{ title: 'Read Replica', tracks: tracksOf({ Été: 254, Eventually: 420 }) }] },
    { name: 'Cold Cache' },
  ]);

  const track = (name: string): Promise<Track> => db.repository(Track).findOneOrFail({ where: { name } });
  const [deadlock, summer, outer] = [await track('Deadlock'), await track('Été'), await track('Outer Limits')];
  await db.repository(Playlist).create({ name: 'On call', tracks: [deadlock, summer] });
  await db.repository(Sale).createAll([
    { track: deadlock, country: 'Norway', amount: '1.99' },
    { track: deadlock, country: 'Chile', amount: '1.99' },
    { track: outer, country: 'Norway', amount: '0.99' },
    { track: summer, country: 'Kenya', amount: '1.10' },
  ]);
}
