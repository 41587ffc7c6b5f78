import {
  findNodeAtLocation,
  type JSONPath,
  type ParseErrorCode,
  parseTree,
  printParseErrorCode,
  visit,
} from 'jsonc-parser';
import { DEEPEST_NESTING, snakeCase } from 'decorm/internal';
import { losesDigits, TOO_LONG } from './numbers';
import { malformed, type Place, placeAfter } from './source';

export function notJson(code: ParseErrorCode): string {
  return `This is not JSON: ${snakeCase(printParseErrorCode(code)).replaceAll('_', ' ')}.`;
}

/** Parses a whole text. What `JSON.parse` would lose without a word, a repeated key or a number's digits, is refused. */
export function parseJsonText(text: string, name: string, deepest = DEEPEST_NESTING): unknown {
  const refuse = (offset: number, problem: string): never => {
    throw malformed(name, placeAfter({ line: 1 }, text.slice(0, offset)), problem);
  };
  const open: (Set<string> | undefined)[] = [];
  const enter = (offset: number, keys?: Set<string>): void => {
    if (open.push(keys) > deepest)
      refuse(offset, `This nests more than ${deepest} levels deep, the most that is read.`);
  };
  visit(
    text,
    {
      onObjectBegin: (offset) => enter(offset, new Set()),
      onArrayBegin: (offset) => enter(offset),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onObjectProperty(key, offset) {
        const keys = open.at(-1);
        if (keys?.size === keys?.add(key).size) refuse(offset, 'This object has that key twice. Remove one.');
      },
      onLiteralValue(value: unknown, offset, length) {
        if (typeof value !== 'number') return;
        if (!Number.isFinite(value) || losesDigits(text.slice(offset, offset + length)))
          refuse(offset, `This ${TOO_LONG}.`);
      },
      onError: (code, offset) => refuse(offset, notJson(code)),
    },
    { disallowComments: true },
  );
  return JSON.parse(text);
}

/** Where a value is in a text that has been parsed, or else the nearest around it. */
export function placeInJson(text: string, path: JSONPath): Place {
  const tree = parseTree(text);
  for (let length = path.length; tree && length > 0; length--) {
    const node = findNodeAtLocation(tree, path.slice(0, length));
    if (node) return placeAfter({ line: 1 }, text.slice(0, node.offset));
  }
  return { line: 1 };
}
