import { ValidationError } from 'decorm';
import type * as Yaml from 'yaml';
import { losesDigits, TOO_LONG } from '../numbers';
import { malformed, placeAfter } from '../source';
import { type Mapper, plainData } from './mappers';
import { asText } from './place';

// The build makes this an `import()` for bundlers, which can then load it apart.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const loadYaml = (): Promise<typeof Yaml> => Promise.resolve(require('yaml'));

/** The parser's own search for repeated keys takes quadratic time. */
const OPTIONS = { intAsBigInt: true, merge: true, prettyErrors: false, stringKeys: true, uniqueKeys: false };

/** It takes seconds over these before it gives up. */
const FAR_TOO_DEEP = /(?<![[{])[[{]{1000}/;

/** The parser's own messages may quote the text. */
const ADVICE: Partial<Record<Yaml.ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'Double the backslash, or use single quotes',
  BAD_INDENT: 'Check the indentation, and that each bracket is closed',
  BLOCK_AS_IMPLICIT_KEY: 'Check the indentation, and put quotes around text that has a colon',
  MISSING_CHAR: 'A quote, a comma, a colon or a space is missing',
  MULTIPLE_DOCS: 'Keep one document in a file',
  TAB_AS_INDENT: 'Indent with spaces',
  TAG_RESOLVE_FAILED: 'Remove the tag, or put quotes around text that begins with !',
};

async function decode(raw: unknown, name: string): Promise<unknown> {
  const [text, yaml] = [await asText(name, raw), await loadYaml()];
  const refuse = (offset: number | undefined, problem: string): never => {
    throw malformed(name, placeAfter({ line: 1 }, text.slice(0, offset ?? 0)), problem);
  };
  const tooDeep = FAR_TOO_DEEP.exec(text);
  if (tooDeep) refuse(tooDeep.index, 'This nests too deeply to be read.');
  const document = yaml.parseDocument(text.replace(/\r(?!\n)/g, '\n'), OPTIONS);
  const [fault] = [...document.errors, ...document.warnings];
  if (fault)
    refuse(
      fault.pos[0],
      `This is not YAML that can be read. ${ADVICE[fault.code] ?? 'If it is text, put quotes around it'}.`,
    );
  const { contents } = document;
  if (contents === null || (yaml.isScalar(contents) && contents.value === null && contents.source === ''))
    return undefined;
  yaml.visit(document, {
    Map(_key, { items }) {
      const seen = new Set<unknown>();
      const repeated = items
        .map(({ key }) => key)
        .find((key) => yaml.isScalar(key) && seen.size === seen.add(key.value).size);
      if (repeated) refuse((repeated as Yaml.Scalar).range?.[0], 'This object has that key twice. Remove one.');
    },
    Scalar(_key, node) {
      const { value, source = '', range } = node;
      if (typeof value !== 'bigint' && typeof value !== 'number') return;
      if (losesDigits(typeof value === 'bigint' ? String(value) : source)) refuse(range?.[0], `This ${TOO_LONG}.`);
      node.value = Number(value);
    },
  });
  let value: unknown;
  try {
    value = document.toJS();
  } catch {
    throw new ValidationError(
      `${name} has an alias that names no anchor, or aliases that repeat too much. Spell the values out.`,
    );
  }
  return plainData(value, name);
}

export const yamlMapper: Mapper = {
  decode,
  async encode(value, name) {
    const data = plainData(value, name);
    // Other programs may still read `no` as false.
    return (await loadYaml()).stringify(data, { compat: 'yaml-1.1' });
  },
};
