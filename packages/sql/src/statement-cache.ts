import type {
  Assignments,
  DeleteWhereRequest,
  Filter,
  FilterRequest,
  InsertRequest,
  Row,
  SelectRequest,
  Source,
  TableSchema,
  UpdateWhereRequest,
} from 'decorm';
import { isOwnColumn } from 'decorm/internal';
import { compileCount, compileSelect, selectedColumns } from './compile-read';
import { compileDelete, compileInsert, compileUpdate } from './compile-write';
import { type RowDecoder, rowDecoder } from './decode-rows';
import type { Dialect } from './dialect';
import { type Binding, Parameters, type Statement } from './statement';

/** Past this the cache starts again. A shape adds a few nodes to those that it shares with others. */
const MOST_NODES = 10_000;

/** A longer request is unlikely to come again, and compiling it is a small part of running it. */
const LONGEST_SHAPE = 200;

export interface DecodingStatement extends Statement {
  readonly decode: RowDecoder;
}

interface Template extends Omit<DecodingStatement, 'values'> {
  /** Each takes its values from the part of the request at `position` in the shape's sources. */
  readonly bindings: readonly { readonly position: number; readonly repeat: Binding['repeat'] }[];
}

class Node {
  template: Template | undefined = undefined;
  /** Most nodes have one child, which is found faster without a Map. */
  #firstPart: unknown;
  #first: Node | undefined;
  #others: Map<unknown, Node> | undefined;

  child(part: unknown): Node | undefined {
    return part === this.#firstPart ? this.#first : this.#others?.get(part);
  }

  addChild(part: unknown): Node {
    const child = new Node();
    if (this.#first) (this.#others ??= new Map()).set(part, child);
    else [this.#firstPart, this.#first] = [part, child];
    return child;
  }
}

/** A walk through all that a request's text depends on, which gathers the parts that hold its values. */
class Shape {
  readonly sources: object[] = [];
  node: Node | undefined;
  added = 0;
  #length = 0;

  constructor(root: Node, table: TableSchema) {
    this.node = root;
    this.add(table);
  }

  /** A list starts with its length, so that no two shapes share a path. */
  add(part: unknown): void {
    const { node } = this;
    if (!node || ++this.#length > LONGEST_SHAPE) return this.giveUp();
    this.node = node.child(part);
    if (this.node) return;
    this.node = node.addChild(part);
    this.added++;
  }

  giveUp(): void {
    this.node = undefined;
  }

  names(names: readonly string[] | undefined): void {
    this.add(names?.length);
    if (names) for (const name of names) this.add(name);
  }

  /** These end in null instead. */
  keys(row: Row): void {
    for (const name in row) this.add(name);
    this.add(null);
  }

  column(source: Source): void {
    if (isOwnColumn(source)) this.add(source.column);
    else this.giveUp();
  }

  filter(filter: Filter): void {
    this.add(filter.op);
    switch (filter.op) {
      case 'and':
      case 'or':
        this.add(filter.filters.length);
        for (const part of filter.filters) if (this.node) this.filter(part);
        return;
      case 'not':
        return this.filter(filter.filter);
      case 'exists':
      case 'tupleIn':
        return this.giveUp();
      default:
        this.sources.push(filter);
        this.column(filter);
    }
  }

  assignments({ set, add }: Assignments): void {
    this.sources.push(set, add);
    this.keys(set);
    this.keys(add);
  }
}

/** Remembers the text of each shape of request, and how to bind its values. Requests that join are compiled each time. */
export class StatementCache {
  readonly #dialect: Dialect;
  #roots = newRoots();
  #nodeCount = 0;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  select(request: SelectRequest): DecodingStatement {
    const { table, where, order, columns, limit, skip, lock } = request;
    const shape = new Shape(this.#roots.select, table);
    if (request.also ?? request.perGroup) shape.giveUp();
    shape.sources.push(request);
    shape.filter(where);
    shape.add(8 * order.length + (limit === undefined ? 0 : 4) + (skip ? 2 : 0) + ((lock ?? columns) ? 1 : 0));
    for (const step of order) {
      shape.column(step);
      shape.add(step.direction);
    }
    if (lock ?? columns) {
      shape.names(columns);
      shape.add(lock);
      shape.add(request.whenLocked);
    }
    return this.#bound(shape) ?? this.#compiled(shape, request, compileSelect, selectedColumns(request));
  }

  count(request: FilterRequest): Statement {
    const shape = new Shape(this.#roots.count, request.table);
    shape.filter(request.where);
    const { text, values, kind } = this.#bound(shape) ?? this.#compiled(shape, request, compileCount, []);
    return { text, values, kind };
  }

  /** The insert of one of the request's rows. */
  insert({ table, onConflict }: InsertRequest, row: Row, alsoReturning = ''): DecodingStatement {
    const shape = new Shape(this.#roots.insert, table);
    shape.sources.push(row);
    shape.keys(row);
    shape.add(alsoReturning);
    if (onConflict) {
      shape.names(onConflict.columns);
      shape.names(onConflict.update);
      shape.assignments(onConflict.touch);
    }
    const bound = this.#bound(shape);
    if (bound) return bound;
    if (Object.values(row).includes(undefined as never)) shape.giveUp();
    return this.#compiled(shape, { table, rows: [row], onConflict }, (request, parameters) =>
      compileInsert(request, parameters, alsoReturning),
    );
  }

  update(request: UpdateWhereRequest): DecodingStatement {
    const shape = new Shape(this.#roots.update, request.table);
    shape.filter(request.where);
    shape.assignments(request);
    shape.assignments(request.touch);
    shape.add(request.returning);
    return this.#bound(shape) ?? this.#compiled(shape, request, compileUpdate);
  }

  delete(request: DeleteWhereRequest): DecodingStatement {
    const shape = new Shape(this.#roots.delete, request.table);
    shape.filter(request.where);
    shape.add(request.returning);
    return this.#bound(shape) ?? this.#compiled(shape, request, compileDelete);
  }

  #bound({ node, sources }: Shape): DecodingStatement | undefined {
    const template = node?.template;
    if (!template) return undefined;
    const parameters = new Parameters(this.#dialect);
    for (const { position, repeat } of template.bindings) {
      if (!repeat(sources[position] as never, parameters)) return undefined;
    }
    const { text, kind, columns, decode } = template;
    return { text, values: parameters.values, kind, columns, decode };
  }

  #compiled<R extends { readonly table: TableSchema }>(
    { node, sources, added }: Shape,
    request: R,
    compile: (request: R, parameters: Parameters) => Statement,
    columns = request.table.columns,
  ): DecodingStatement {
    if ((this.#nodeCount += added) > MOST_NODES) [this.#roots, this.#nodeCount] = [newRoots(), 0];
    const recorded: Binding[] = [];
    const { text, values, kind } = compile(request, new Parameters(this.#dialect, node && recorded));
    const decode = rowDecoder(this.#dialect, request.table, columns);
    const bindings = recorded.map(({ source, repeat }) => ({ position: sources.indexOf(source), repeat }));
    // Every value must be traced to one place in the request, or the next request would get this one's.
    const isTraced =
      recorded.reduce((sum, { count }) => sum + count, 0) === values.length &&
      recorded.every(({ source }) => sources.filter((one) => one === source).length === 1);
    if (node && isTraced) node.template = { text, kind, columns, decode, bindings };
    return { text, values, kind, columns, decode };
  }
}

function newRoots(): Record<'select' | 'count' | 'insert' | 'update' | 'delete', Node> {
  return { select: new Node(), count: new Node(), insert: new Node(), update: new Node(), delete: new Node() };
}
