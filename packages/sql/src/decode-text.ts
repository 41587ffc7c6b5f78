import type { ColumnSchema, JsonValue } from 'decorm';
import { atScale, isDecimal } from 'decorm/internal';

// Both databases give these types as text. Each function gives undefined for text that is not of its type.

const TIMESTAMP =
  /^(\d{4})-(\d\d)-(\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d)(?:\.(\d+))?)?)? ?(?:Z|([+-])(\d\d)(?::?(\d\d))?(?::(\d\d))?)?( BC)?$/;

/** Text without a zone is taken as UTC. Digits beyond the millisecond are kept, so that rows still sort by them. */
export function decodeTimestamp(text: string): string | undefined {
  // In a zone east of UTC, the last hours of 9999 are in the year 10000.
  const isNextEra = text.startsWith('10000-');
  const match = TIMESTAMP.exec(isNextEra ? text.slice(1) : text);
  if (!match) return undefined;
  const [year = 0, month = 0, day = 0, hour = 0, minute = 0, second = 0] = match
    .slice(1, 7)
    .map((part) => Number(part ?? 0));
  const [zoneHours = 0, zoneMinutes = 0, zoneSeconds = 0] = match.slice(9, 12).map((part) => Number(part ?? 0));
  const offset = (match[8] === '-' ? -1 : 1) * (zoneHours * 3600 + zoneMinutes * 60 + zoneSeconds);
  const date = new Date(0);
  date.setUTCFullYear(isNextEra ? 10_000 : match[12] ? 1 - year : year, month - 1, day);
  if (date.getUTCMonth() !== month - 1 || hour > 24 || minute > 59 || second > 60) return undefined;
  date.setUTCHours(hour, minute, second - offset);
  const iso = date.toISOString();
  return /^\d{4}-/.test(iso) ? `${iso.slice(0, 20)}${(match[7] ?? '').replace(/0+$/, '').padEnd(3, '0')}Z` : undefined;
}

export function decodeDate(text: string): string | undefined {
  return /^\d{4}-\d\d-\d\d$/.test(text) ? text : undefined;
}

export function decodeDecimal({ scale }: ColumnSchema, text: string): string | undefined {
  if (!isDecimal(text)) return undefined;
  const point = text.indexOf('.');
  const hasScale = scale === undefined || (point < 0 ? 0 : text.length - point - 1) === scale;
  return hasScale ? text : atScale(text, scale);
}

export function decodeJson(text: string): JsonValue | undefined {
  try {
    return JSON.parse(text) as JsonValue;
  } catch {
    return undefined;
  }
}
