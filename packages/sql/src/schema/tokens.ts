export type Flavour = 'postgres' | 'sqlite';

interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Token extends Span {
  /** A word is bare, and a name is in quotes. */
  readonly kind: 'word' | 'name' | 'string' | 'number' | 'symbol' | 'comment';
  /** Without its quotes, and a word in lower case. */
  readonly value: string;
}

/** What stands between a pair of brackets. */
export interface Group extends Span {
  readonly kind: 'group';
  readonly value: string;
  readonly nodes: Node[];
}

export type Node = Token | Group;

const SPACE = /\s+/y;
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const NUMBER = /(\d+\.?\d*|\.\d+)(e[+-]?\d+)?/iy;
const SYMBOL = /::|[<>!=]=|<>|->>?|\|\||[^]/y;
const DOLLAR_QUOTE = /\$([A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const LINE_COMMENT = /--[^\r\n]*/y;

/** Both databases fold the case of ASCII alone. */
export const folded = (name: string): string => name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

/** A quote or comment that is never closed runs to the end, for the database to refuse. */
export function* tokensOf(text: string, flavour: Flavour): Generator<Token> {
  let start = 0;
  const match = (pattern: RegExp): string | undefined => ((pattern.lastIndex = start), pattern.exec(text)?.[0]);
  const plain = (kind: Token['kind'], pattern: RegExp): Token | undefined => {
    const found = match(pattern);
    if (found === undefined) return undefined;
    return { kind, value: kind === 'word' ? folded(found) : found, start, end: start + found.length };
  };
  const special = (): Token | undefined => {
    const first = text[start];
    if (first === "'") return quoted(text, start, 'string', "'");
    if (first === '"') return quoted(text, start, 'name', '"');
    if (text.startsWith('/*', start)) return blockComment(text, start, flavour === 'postgres');
    if (flavour === 'sqlite') {
      if (first === '`') return quoted(text, start, 'name', '`');
      return first === '[' ? delimited(text, start, 'name', '[', ']') : undefined;
    }
    if ((first === 'E' || first === 'e') && text[start + 1] === "'") return quoted(text, start, 'string', "'", true);
    const tag = first === '$' ? match(DOLLAR_QUOTE) : undefined;
    return tag === undefined ? undefined : delimited(text, start, 'string', tag, tag);
  };
  while ((start += match(SPACE)?.length ?? 0) < text.length) {
    const token = (special() ??
      plain('comment', LINE_COMMENT) ??
      plain('word', WORD) ??
      plain('number', NUMBER) ??
      plain('symbol', SYMBOL)) as Token;
    yield token;
    start = token.end;
  }
}

function quoted(text: string, start: number, kind: Token['kind'], quote: string, escapes = false): Token {
  const first = start + (escapes ? 2 : 1);
  let at = first;
  while (at < text.length && (text[at] !== quote || text[at + 1] === quote)) {
    at += text[at] === quote || (escapes && text[at] === '\\') ? 2 : 1;
  }
  const value = text.slice(first, at).replaceAll(quote + quote, quote);
  return {
    kind,
    value: escapes ? value.replace(/\\([\\'])/g, '$1') : value,
    start,
    end: Math.min(at + 1, text.length),
  };
}

function delimited(text: string, start: number, kind: Token['kind'], open: string, close: string): Token {
  const found = text.indexOf(close, start + open.length);
  const last = found < 0 ? text.length : found;
  return { kind, value: text.slice(start + open.length, last), start, end: Math.min(last + close.length, text.length) };
}

function blockComment(text: string, start: number, nests: boolean): Token {
  let end = start + 2;
  for (let depth = 1; depth > 0 && end < text.length; end++) {
    const step = text.startsWith('*/', end) ? -1 : nests && text.startsWith('/*', end) ? 1 : 0;
    depth += step;
    if (step !== 0) end++;
  }
  return { kind: 'comment', value: text.slice(start, end), start, end };
}

/** The tokens without comments, and grouped by their brackets. */
export function nodesOf(text: string, flavour: Flavour): Node[] {
  const open: { opener: Token; around: Node[] }[] = [];
  let nodes: Node[] = [];
  for (const token of tokensOf(text, flavour)) {
    const closed = isSymbol(token, ')', ']') ? open.pop() : undefined;
    if (closed) {
      closed.around.push({
        kind: 'group',
        value: closed.opener.value,
        nodes,
        start: closed.opener.start,
        end: token.end,
      });
      nodes = closed.around;
    } else if (isSymbol(token, '(', '[')) {
      open.push({ opener: token, around: nodes });
      nodes = [];
    } else if (token.kind !== 'comment') {
      nodes.push(token);
    }
  }
  return open[0]?.around ?? nodes;
}

export const isWord = (node: Node | undefined, ...words: string[]): boolean =>
  node?.kind === 'word' && words.includes(node.value);

export const isSymbol = (node: Node | undefined, ...symbols: string[]): boolean =>
  node?.kind === 'symbol' && symbols.includes(node.value);

export const isIdentifier = (node: Node | undefined): boolean => node?.kind === 'word' || node?.kind === 'name';

export function splitNodes(nodes: readonly Node[], isSeparator: (node: Node) => boolean): Node[][] {
  const parts: Node[][] = [[]];
  for (const node of nodes) {
    if (isSeparator(node)) parts.push([]);
    else parts.at(-1)?.push(node);
  }
  return parts;
}

/** What the commas of a group separate. */
export function itemsOf(group: Node | undefined): Node[][] {
  return group?.kind === 'group' ? splitNodes(group.nodes, (node) => isSymbol(node, ',')) : [];
}

export function unbracketed(nodes: readonly Node[]): readonly Node[] {
  const [first] = nodes;
  return nodes.length === 1 && first?.kind === 'group' && first.value === '(' ? unbracketed(first.nodes) : nodes;
}

export function textOf(source: string, nodes: readonly Node[]): string {
  return source.slice(nodes[0]?.start ?? 0, nodes.at(-1)?.end ?? 0);
}

/** Equal for two expressions that differ only in spaces, quoting, case or outer brackets. */
export function spellingOf(expression: string | undefined, flavour: Flavour): string | undefined {
  const spell = (node: Node): unknown => {
    if (node.kind === 'group') return node.nodes.map(spell);
    if (node.kind === 'string') return `'${node.value}`;
    return flavour === 'sqlite' ? folded(node.value) : node.value;
  };
  return expression && JSON.stringify(unbracketed(nodesOf(expression, flavour)).map(spell));
}

/** The tokens of an expression that may name a column, as against a function or a type. */
export function namesIn(expression: string, flavour: Flavour): Token[] {
  const tokens = [...tokensOf(expression, flavour)];
  return tokens.filter(
    (token, i) =>
      isIdentifier(token) &&
      !isSymbol(tokens[i + 1], '(') &&
      !isSymbol(tokens[i - 1], '::') &&
      !isWord(tokens[i - 1], 'collate'),
  );
}
