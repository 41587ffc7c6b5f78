import { QueryError } from 'decorm';
import { isList } from 'decorm/internal';

/** SQL text and the values to bind to it, made by the `sql` tag. */
export class Sql {
  /** Keeps a look-alike object from passing the type checker. */
  declare private readonly brand: never;

  /** @internal */
  constructor(
    /**
     * One more than there are values.
     * @internal
     */
    readonly texts: readonly string[],
    /** @internal */
    readonly values: readonly unknown[],
  ) {}
}

export function quote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

function interleave(texts: readonly string[], parts: readonly unknown[]): Sql {
  const merged = [texts[0] ?? ''];
  const values: unknown[] = [];
  const append = (text = ''): void => void merged.push((merged.pop() ?? '') + text);
  parts.forEach((part, position) => {
    const inner = part instanceof Sql ? part : new Sql(['', ''], [part]);
    append(inner.texts[0]);
    inner.values.forEach((value, i) => {
      values.push(value);
      merged.push(inner.texts[i + 1] ?? '');
    });
    append(texts[position + 1]);
  });
  return new Sql(merged, values);
}

/**
 * Builds a statement whose interpolated values are bound, never pasted in. One `sql` fragment can go inside another.
 *
 * @example
 * await db.adapter.execute(sql`select count(*) as n from track where name = ${name}`);
 */
export function sql(texts: TemplateStringsArray, ...values: unknown[]): Sql {
  if (!isList(texts) || !('raw' in texts))
    throw new QueryError('sql is a template tag: write sql`…`, without parentheses.');
  if (texts.some((text) => typeof text !== 'string')) throw new QueryError('A backslash in sql`…` must be doubled.');
  return interleave(texts, values);
}

/** A quoted name; several make a dotted one, such as a schema and its table. */
sql.identifier = (...names: string[]): Sql => {
  if (names.length === 0 || !names.every((name) => typeof name === 'string' && name !== '' && !name.includes('\0'))) {
    throw new QueryError('sql.identifier takes one or more names.');
  }
  return new Sql([names.map(quote).join('.')], []);
};

/** Values or fragments with commas, or the given fragment, between them. */
sql.join = (parts: readonly unknown[], separator: Sql = sql`, `): Sql => {
  const separated = parts.flatMap((part, position) => (position === 0 ? [part] : [separator, part]));
  return interleave([], separated);
};

/** Text that is pasted in as it is. Never give it anything that came from a user. */
sql.raw = (text: string): Sql => new Sql([text], []);
