// Random changes to some models, which keep track of what the rows must hold afterwards.
import { belongsTo, check, column, defineModel, generated, id, index, Op, unique } from 'decorm';

/** Each kind has a value for row `n` that no other row has, and names the kinds that can hold all of its values. */
const KINDS = {
  short: { type: 'string', options: { length: 10 }, value: (n) => `é'${n}`, wider: { long: String, text: String } },
  long: { type: 'string', options: { length: 40 }, value: (n) => `"${n}"`, wider: { text: String } },
  text: { type: 'string', value: (n) => `a;\n-- down\n${n}` },
  sorted: { type: 'string', options: { collation: 'binary' }, value: (n) => `Z${n}`, wider: { text: String } },
  integer: {
    type: 'integer',
    value: (n) => n,
    wider: { bigint: BigInt, float: Number, fine: (n) => `${n}.0000`, text: String },
  },
  bigint: { type: 'bigint', value: (n) => 2n ** 60n + BigInt(n), wider: { text: String } },
  float: { type: 'float', value: (n) => n + 0.1 },
  money: {
    type: 'decimal',
    options: { precision: 8, scale: 2 },
    value: (n) => `${n}.25`,
    wider: { fine: (text) => `${text}00` },
  },
  fine: { type: 'decimal', options: { precision: 24, scale: 4 }, value: (n) => `${n}.0625` },
  date: { type: 'date', value: (n) => `${2000 + n}-02-28`, wider: { timestamp: (day) => new Date(day) } },
  timestamp: { type: 'timestamp', value: (n) => new Date(1e12 + n) },
  uuid: {
    type: 'uuid',
    value: (n) => `00000000-0000-4000-8000-${String(n).padStart(12, '0')}`,
    wider: { text: String },
  },
  boolean: { type: 'boolean', value: (n) => n % 2 === 0, repeats: true },
  json: { type: 'json', value: (n) => ({ n }), repeats: true, isOpaque: true },
  bytes: { type: 'bytes', value: (n) => Uint8Array.of(0, n), isOpaque: true },
  list: { type: 'integer', options: { array: true }, value: (n) => [n, 1], repeats: true, isOpaque: true },
  state: { type: 'string', value: (n) => ['new', "it's"][n % 2], repeats: true },
};
const NAMES = ['order', 'user', 'fullName', 'größe', 'text', 'key', 'end', 'valueOne', 'zone', 'a1'];
const ZEROS = { integer: 0, bigint: 0n, float: 0, decimal: '0' };

export class RandomModels {
  tables = [];
  /** The last step dropped something that placeholders cannot stand in for. */
  needsEmptyTablesToUndo = false;
  #serial = 0;
  #pick;

  step(edits) {
    this.needsEmptyTablesToUndo = false;
    for (const field of this.tables.flatMap(({ fields }) => fields))
      Object.assign(field, { renamedFrom: undefined, isTouched: false });
    for (const table of this.tables) table.freed = [];
    for (const numbers of edits) {
      const choices = [...numbers];
      this.#pick = (items) => items[choices.shift() % items.length];
      const edit =
        this.tables.length === 0
          ? 'table'
          : this.#pick([
              'table',
              'add',
              'add',
              'add',
              'refer',
              'drop',
              'rename',
              'widen',
              'null',
              'default',
              'index',
              'check',
              'values',
              'pair',
            ]);
      if (edit === 'table') this.#addTable();
      else this.#edit(this.#pick(this.tables), edit);
    }
  }

  #addTable() {
    const table = {
      name: `Table${this.tables.length}`,
      increments: this.#pick([true, false]),
      fields: [],
      rows: [],
      freed: [],
    };
    this.tables.push(table);
    for (const kind of ['short', 'integer', this.#pick(Object.keys(KINDS))])
      this.#addField(table, { kind, isRequired: this.#pick([true, false]), isTouched: true });
  }

  #freeName({ fields, freed }) {
    const free = NAMES.filter((name) => !fields.some((field) => field.name === name) && !freed.includes(name));
    return free.length > 0 ? this.#pick(free) : `field${this.#serial++}`;
  }

  #addField(table, field) {
    table.fields.push(Object.assign(field, { uid: this.#serial++, name: this.#freeName(table), isTouched: true }));
    if (field.kind === 'state') field.values = ['new', "it's"];
    if (field.isRequired && table.rows.length > 0) field.fixed = KINDS[field.kind].value(0);
    for (const row of table.rows) row[field.uid] = field.fixed ?? null;
  }

  #edit(table, edit) {
    if (edit === 'add')
      return this.#addField(table, { kind: this.#pick(Object.keys(KINDS)), isRequired: this.#pick([true, false]) });
    if (edit === 'refer') return this.#addField(table, { kind: 'integer', target: this.#pick(this.tables) });
    const field = this.#pick(table.fields);
    // One change to a field in a step keeps the expected values simple.
    if (!field || field.isTouched) return;
    field.isTouched = true;
    const kind = KINDS[field.kind];
    const stored = table.rows.map((row) => row[field.uid]);
    const isDistinct = !kind.repeats && !field.target && !field.wasFilled && field.fixed === undefined;
    if (edit === 'drop') {
      this.needsEmptyTablesToUndo ||= field.isRequired && field.index?.startsWith('unique');
      table.fields.splice(table.fields.indexOf(field), 1);
      table.freed.push(field.name);
    } else if (edit === 'rename') {
      table.freed.push(field.name);
      Object.assign(field, { renamedFrom: field.name, name: this.#freeName(table) });
    } else if (edit === 'widen' && kind.wider && !field.target) {
      const [wider, convert] = this.#pick(Object.entries<any>(kind.wider));
      for (const row of table.rows) if (row[field.uid] !== null) row[field.uid] = convert(row[field.uid]);
      Object.assign(field, {
        kind: wider,
        fixed: field.fixed === undefined ? undefined : convert(field.fixed),
        dbDefault: undefined,
      });
    } else if (edit === 'null' && !field.target && !(field.index?.startsWith('unique') && stored.includes(null))) {
      field.isRequired = !field.isRequired;
      if (field.isRequired && stored.includes(null)) Object.assign(field, { fixed: kind.value(0), wasFilled: true });
      if (field.isRequired) for (const row of table.rows) row[field.uid] ??= field.fixed;
    } else if (edit === 'default' && ['integer', 'text', 'long'].includes(field.kind) && !field.target) {
      field.dbDefault = this.#pick([
        undefined,
        ...(field.kind === 'integer' ? ['7', '2 * 4'] : ["'x'", "lower('A;')"]),
      ]);
    } else if (edit === 'index' && !kind.isOpaque) {
      field.index = this.#pick([undefined, 'plain', 'partial', ...(isDistinct ? ['unique', 'unique partial'] : [])]);
    } else if (edit === 'check') {
      field.check = this.#pick([undefined, 'sign', 'keyed']);
    } else if (edit === 'values' && field.values) {
      field.values = this.#pick([
        ['new', "it's"],
        ["it's", 'new', 'old'],
        ['done', 'new', "it's"],
      ]);
    } else if (edit === 'pair' && !kind.isOpaque) {
      field.isPaired = !field.isPaired;
    }
  }

  models() {
    const classes = new Map();
    for (const table of this.tables) {
      const members = { id: [id(), column('integer'), ...(table.increments ? [generated('increment')] : [])] };
      const decorators = [];
      for (const field of table.fields) {
        const { name, renamedFrom, values, dbDefault, target } = field;
        const { type, options } = KINDS[field.kind];
        const where = field.index?.endsWith('partial') ? { [name]: Op.notNull(), id: Op.notIn([-1, -2]) } : undefined;
        const [zero, isText] = [field.kind === 'list' ? undefined : ZEROS[type], type === 'string' && !values];
        const sign = zero !== undefined ? Op.gte(zero) : isText ? Op.not(Op.startsWith('!')) : undefined;
        members[name] = [
          column(type, {
            ...options,
            renamedFrom,
            values,
            dbDefault,
            default: field.fixed,
            nullable: !field.isRequired,
          }),
          ...(field.index ? [(field.index.startsWith('unique') ? unique : index)({ where })] : []),
          ...(field.check === 'sign' && sign ? [check(Op.or(Op.isNull(), sign))] : []),
        ];
        if (field.check === 'keyed') decorators.push(check(Op.or({ id: Op.gt(0) }, { [name]: Op.isNull() })));
        if (field.isPaired) decorators.push(unique([name, 'id']));
        if (target) members[`link${field.uid}`] = [belongsTo(() => classes.get(target), { foreignKey: name })];
      }
      classes.set(table, defineModel(table.name, members, { decorators }));
    }
    return [...classes.values()];
  }

  /** Gives each table two more rows, one of them with nulls. */
  async addRows(db) {
    for (const table of this.tables) {
      for (const hasNulls of [false, true]) {
        const n = table.rows.length + 1;
        const valueOf = ({ kind, isRequired, target }) =>
          hasNulls && !isRequired ? null : target ? (target.rows.length > 0 ? 1 : null) : KINDS[kind].value(n);
        table.rows.push({ id: n, ...Object.fromEntries(table.fields.map((field) => [field.uid, valueOf(field)])) });
        const { id: key, ...values } = this.expected(table).at(-1);
        await db.repository(table.name).create(table.increments ? values : { id: key, ...values });
      }
    }
  }

  expected({ fields, rows }) {
    return rows.map((row) => ({ id: row.id, ...Object.fromEntries(fields.map(({ name, uid }) => [name, row[uid]])) }));
  }
}
