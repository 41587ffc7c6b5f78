import { type Node, type ParseError, parseTree } from 'jsonc-parser';
import type { FieldPlan, Plan } from 'decorm/internal';
import { fieldFinder } from './headings';
import { notJson } from './json-text';
import { losesDigits, TOO_LONG } from './numbers';
import { Digits, type Heading, malformed, type Place, placeAfter, type Source, type SourceRow } from './source';
import { type JsonRecord, JsonSplitter } from './split-json';
import type { TextFile } from './text-file';

export function jsonSource(file: TextFile, plan: Plan): Source {
  const findField = fieldFinder(plan);
  const find = (title: string): FieldPlan | undefined => (plan.relations.has(title) ? undefined : findField(title));
  const keepsUnknown = plan.fields.some(({ extras }) => extras);
  async function* rows(): AsyncIterable<SourceRow[]> {
    const splitter = new JsonSplitter(file.name);
    for await (const chunk of file.chunks()) {
      const parsed: SourceRow[] = [];
      splitter.push(chunk, (record) => parsed.push(rowOf(file.name, record, find, keepsUnknown)));
      yield parsed;
    }
    splitter.end((record) => rowOf(file.name, record, find, keepsUnknown));
  }
  return { isTable: false, suggestsComma: false, rows };
}

function rowOf(
  name: string,
  { text, start }: JsonRecord,
  find: (title: string) => FieldPlan | undefined,
  keepsUnknown: boolean,
): SourceRow {
  const placeAt = (offset = 0): Place => placeAfter(start, text.slice(0, offset));
  const errors: ParseError[] = [];
  const members = (parseTree(text, errors, { disallowComments: true })?.children ?? []).map(
    ({ children }) => children as [Node, Node],
  );
  const [error] = errors;
  if (error) throw malformed(name, placeAt(error.offset), notJson(error.error));
  const headings = members.map(([key]): Heading => ({ title: key.value as string, field: find(key.value as string) }));
  const offsets = members.map(([, value]) => value.offset);
  const placeOf = (position: number): Place => ({
    ...placeAt(offsets[position]),
    title: JSON.stringify(headings[position]?.title.slice(0, 60)).slice(1, -1),
  });
  const seen = new Set<unknown>();
  const repeated = headings.findIndex(({ title, field }) => seen.size === seen.add(field ?? title).size);
  if (repeated >= 0) throw malformed(name, placeOf(repeated), 'This object has that field twice. Remove one.');

  const values = members.map(([, { type, value, offset, length }], position): unknown => {
    if (type !== 'number' && type !== 'object' && type !== 'array') return value;
    const [json, field] = [text.slice(offset, offset + length), headings[position]?.field];
    const mayRound = field ? field.type === 'json' || (type !== 'number' && field.type !== 'float') : keepsUnknown;
    if (mayRound && losesDigits(json)) throw malformed(name, placeOf(position), `This ${TOO_LONG}.`);
    return type === 'number' ? new Digits(json) : JSON.parse(json);
  });
  return { line: start.line, size: text.length, headings, values, placeOf };
}
