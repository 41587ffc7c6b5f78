export type DateOrder = 'dmy' | 'mdy' | 'ymd';

export interface Day {
  readonly year: number;
  readonly month: number;
  readonly day: number;
  /** Its year has two digits. */
  readonly lacksCentury: boolean;
}

export interface DateReadings {
  /** The day that the text means in each order of its parts, where it means one. */
  readonly days: Partial<Record<DateOrder, Day>>;
  /** Its parts are numbers between dots, which hardly anyone writes with the month first. */
  readonly isDotted: boolean;
  /** Since the start of the day, before the offset. */
  readonly milliseconds: number;
  readonly offsetMinutes: number;
  /** It has digits beyond the millisecond. */
  readonly isFiner: boolean;
}

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const LONGEST = 100;

const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const TIME =
  /(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([+-])(\d\d?)(?::?(\d\d))?)?(?: \([a-z ]+\))?$/;
const NUMERIC = /^(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?$/;
const COMPACT = /^(\d{4})(\d\d)(\d\d)$/;
const DAY_THEN_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?:of )?([a-z]{3,9})\.?,?[-/ ]?(\d{4}|\d\d)$/;
const NAME_THEN_DAY = /^([a-z]{3,9})\.?[-/ ](\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d{4}|\d\d)$/;
const YEAR_THEN_NAME = /^(\d{4})[-/ ]([a-z]{3,9})\.?[-/ ](\d\d?)$/;

export function readDate(given: string): DateReadings | undefined {
  if (given.length > LONGEST) return undefined;
  const text = given.toLowerCase().replace(/\s+/g, ' ').replace(WEEKDAY, '');
  const time = TIME.exec(text);
  const [, hourText = '0', minute = '0', second = '0', fraction = '', half, sign, zoneHours = '0', zoneMinutes = '0'] =
    time ?? [];
  const hour = half === undefined ? Number(hourText) : (Number(hourText) % 12) + (half === 'p' ? 12 : 0);
  const isOnClock =
    Number(hourText) <= (half === undefined ? 23 : 12) &&
    [minute, second, zoneMinutes].every((part) => Number(part) < 60) &&
    Number(zoneHours) < 24;
  const date = text.slice(0, time?.index);
  const days = daysOf(date);
  if (!isOnClock || !Object.values(days).some(Boolean)) return undefined;
  return {
    days,
    isDotted: NUMERIC.exec(date)?.[2] === '.',
    milliseconds:
      ((hour * 60 + Number(minute)) * 60 + Number(second)) * 1000 + Number(fraction.slice(0, 3).padEnd(3, '0')),
    offsetMinutes: (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes)),
    isFiner: /[1-9]/.test(fraction.slice(3)),
  };
}

function daysOf(text: string): DateReadings['days'] {
  const inAnyOrder = (day: Day | undefined): DateReadings['days'] => ({ dmy: day, mdy: day, ymd: day });
  const [, first, , second = '', third = ''] = NUMERIC.exec(text) ?? [];
  if (first?.length === 4) return inAnyOrder(dayOf(first, second, third));
  if (first !== undefined)
    return { dmy: dayOf(third, second, first), mdy: dayOf(third, first, second), ymd: dayOf(first, second, third) };
  const [, year, month = '', day = ''] = COMPACT.exec(text) ?? YEAR_THEN_NAME.exec(text) ?? [];
  if (year !== undefined) return inAnyOrder(dayOf(year, month, day));
  const [dayFirst, nameFirst] = [DAY_THEN_NAME.exec(text), NAME_THEN_DAY.exec(text)] as unknown as [
    string,
    string,
    string,
    string,
  ][];
  return inAnyOrder(
    dayFirst
      ? dayOf(dayFirst[3], dayFirst[2], dayFirst[1])
      : nameFirst
        ? dayOf(nameFirst[3], nameFirst[1], nameFirst[2])
        : undefined,
  );
}

function dayOf(yearText: string, monthText: string, dayText: string): Day | undefined {
  const month = /^\d/.test(monthText) ? Number(monthText) : MONTHS.findIndex((name) => name.startsWith(monthText)) + 1;
  const day = { year: Number(yearText), month, day: Number(dayText), lacksCentury: yearText.length === 2 };
  const isWritten = (yearText.length === 2 || yearText.length === 4) && dayText.length <= 2;
  return isWritten && startOf(day.lacksCentury ? { ...day, year: 2000 + day.year } : day) !== undefined
    ? day
    : undefined;
}

/** In milliseconds, if the calendar has that day. */
export function startOf({ year, month, day }: Day): number | undefined {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.getTime() : undefined;
}
