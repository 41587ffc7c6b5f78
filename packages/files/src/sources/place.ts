import { ModelDefinitionError, ValidationError } from 'decorm';
import { isBytes, kindOf, textProblem } from 'decorm/internal';
import { decodeText } from '../text-file';

/** Where a source's value is kept, before any mapper. Undefined stands for no value. */
export interface Place {
  /** What errors call it. */
  readonly name: string;
  read(): Promise<unknown>;
  write(value: unknown): Promise<void>;
  remove(): Promise<void>;
  /** Where that is quicker than reading. */
  exists?(): Promise<boolean>;
  /** Stays the same while the value does. Undefined where it cannot tell. */
  signature?(): Promise<string | undefined>;
  /** The milliseconds between a watcher's looks. Absent where nothing else can change the value. */
  readonly interval?: number;
  readonly maxSize?: number;
}

/** Files by their paths inside a folder, with `/` between the steps. */
export type Files = Record<string, Uint8Array>;

const MOST_BYTES = 64 * 2 ** 20;

export function sizeLimitOf(owner: string, maxSize: unknown = MOST_BYTES): number {
  if (Number.isSafeInteger(maxSize) && (maxSize as number) >= 0) return maxSize as number;
  throw new ModelDefinitionError(`${owner}'s maxSize must be a whole number of bytes.`);
}

export function requireSize(name: string, size: number, maxSize: number): void {
  if (size > maxSize)
    throw new ValidationError(`${name} may have at most ${maxSize} bytes. If more are meant, raise maxSize.`);
}

export function asBytes(name: string, value: unknown): Uint8Array {
  if (isBytes(value)) return value;
  const problem =
    typeof value === 'string'
      ? textProblem(value.replaceAll('\0', ''))
      : `must be text or bytes, not ${kindOf(value)}. Add a mapper such as .json()`;
  if (problem) throw new ValidationError(`A value of ${name} ${problem}.`);
  return new TextEncoder().encode(value as string);
}

export async function asText(name: string, value: unknown): Promise<string> {
  if (isBytes(value)) return decodeText(value, name);
  if (typeof value === 'string') return value.replace(/^\ufeff/, '');
  throw new ValidationError(`${name} has ${kindOf(value)} where a mapper needs text. Check the order of the mappers.`);
}
