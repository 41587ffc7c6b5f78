import { type FieldPlan, isNumeric } from 'decorm/internal';
import { type DateOrder, type DateReadings, type Day, readDate } from './dates';
import type { ImportOptions } from './import-options';
import { type DecimalMark, readNumber } from './numbers';
import type { Source } from './source';

/** What is wrong with one value. It finishes the sentence "The field …", and does not quote the value. */
export class Unreadable extends Error {}

/** A value that only the rest of its column could settle, which has not been looked at yet. */
export class NeedsSurvey extends Error {}

const ORDERS: readonly DateOrder[] = ['dmy', 'mdy', 'ymd'];
const MARKS: readonly DecimalMark[] = ['.', ','];

/** How a file writes its numbers and dates: as the options say, or else as the other cells of a column show. */
export class Conventions {
  readonly #options: ImportOptions;
  readonly #source: Source;
  /** By field, the marks or orders under which some cell of it means nothing. */
  #ruledOut: Map<FieldPlan, Set<string>> | undefined;

  constructor(source: Source, options: ImportOptions) {
    this.#source = source;
    this.#options = options;
  }

  async survey(): Promise<void> {
    const ruledOut = new Map<FieldPlan, Set<string>>();
    for await (const rows of this.#source.rows()) {
      this.#options.signal?.throwIfAborted();
      for (const { headings, values } of rows) {
        values.forEach((value, position) => {
          const field = headings[position]?.field;
          if (!field || typeof value !== 'string') return;
          for (const way of waysRuledOutBy(field, value.trim()))
            ruledOut.set(field, (ruledOut.get(field) ?? new Set()).add(way));
        });
      }
    }
    this.#ruledOut = ruledOut;
  }

  /** In digits, a point, and perhaps an exponent. */
  number(field: FieldPlan, text: string): string {
    const readings = readNumber(text);
    const { '.': withPoint, ',': withComma } = readings;
    const chosen = this.#options.decimal;
    const number = chosen
      ? readings[chosen]
      : withPoint && withComma && withPoint !== withComma
        ? readings[this.#markOf(field, text)]
        : (withPoint ?? withComma);
    if (number === undefined)
      throw new Unreadable(`must be a number${chosen ? ` with "${chosen}" as its decimal mark` : ''}, without a unit`);
    return number;
  }

  #markOf(field: FieldPlan, text: string): DecimalMark {
    const left = this.#left(field, MARKS);
    if (left.length === 1) return left[0] as DecimalMark;
    // This is how programs write a fraction, Decorm included, so it is one unless something speaks against that.
    const hasCommas = this.#source.suggestsComma || [...(this.#ruledOut?.values() ?? [])].some((ways) => ways.has('.'));
    if (text.includes('.') && !hasCommas && (field.type === 'float' || field.type === 'decimal')) return '.';
    const sign = text.includes('.') ? 'point' : 'comma';
    throw new Unreadable(
      `is ambiguous: its ${sign} may mark decimals or thousands. Name the decimal mark with --decimal . or --decimal ,`,
    );
  }

  date(field: FieldPlan, readings: DateReadings): Day {
    const { days, isDotted } = readings;
    const { dateOrder, yearsFrom } = this.#options;
    const possible = ORDERS.filter((order) => days[order] && (dateOrder ?? order) === order);
    const agree = (orders: readonly DateOrder[]): boolean =>
      new Set(orders.map((order) => JSON.stringify(days[order]))).size === 1;
    const left = agree(possible) || dateOrder ? possible : this.#left(field, possible);
    const day = agree(left) ? days[left[0] as DateOrder] : isDotted && left.includes('dmy') ? days.dmy : undefined;
    if (!day && dateOrder) throw new Unreadable(`must be a day of the calendar, in the order ${dateOrder}`);
    if (!day)
      throw new Unreadable(
        'is ambiguous: it does not tell its day from its month. Pass --date-order dmy or --date-order mdy',
      );
    if (!day.lacksCentury) return day;
    if (yearsFrom === undefined)
      throw new Unreadable(
        'is ambiguous: its year has two digits. Name the earliest year that is meant, as in --years-from 1950',
      );
    return { ...day, year: yearsFrom + ((((day.year - yearsFrom) % 100) + 100) % 100) };
  }

  #left<T extends string>(field: FieldPlan, ways: readonly T[]): T[] {
    if (!this.#ruledOut) throw new NeedsSurvey();
    const ruledOut = this.#ruledOut.get(field);
    return ways.filter((way) => !ruledOut?.has(way));
  }
}

function waysRuledOutBy({ type, array }: FieldPlan, text: string): string[] {
  const isDate = type === 'date' || type === 'timestamp';
  if (array || (!isDate && !isNumeric(type))) return [];
  const readings: Partial<Record<string, unknown>> = isDate ? (readDate(text)?.days ?? {}) : readNumber(text);
  const ways: readonly string[] = isDate ? ORDERS : MARKS;
  const failing = ways.filter((way) => readings[way] === undefined);
  return failing.length === ways.length ? [] : failing;
}
