import type { AccessRule } from '../access/allow';
import type { ColumnType, Limits } from '../values/column-types';
import type { JsonValue } from '../values/json';
import type { Values } from '../values/kinds';
import type { ColumnOptions, ModelConstructor, ModelOptions } from './options';

/** What a repository call does to a row. */
export type Operation = 'create' | 'read' | 'update' | 'delete';

export interface Rule {
  readonly name: string;
  /** What the rule was given, for `describeModel` and `jsonSchema`. */
  readonly argument?: unknown;
  /** It may look at other fields, so an update has to load the row first. */
  readonly wholeModel?: boolean;
  /** Gives undefined for a good value, else a message, or a promise of either. */
  check(value: unknown, model: Values, field: Field): string | undefined | PromiseLike<string | undefined>;
}

export type Transform = (value: unknown) => unknown;

export interface Derivation {
  /** The fields it reads, where they are known. */
  readonly from: readonly string[];
  compute(model: Values): unknown;
}

/** The write that a stamp is for. */
export interface Stamping {
  readonly timestamp: Date;
  readonly plan: { readonly name: string };
  readonly clearance: { readonly caller: { readonly isClient: boolean; idFor(model: string, field: Field): unknown } };
}

/** A value that Decorm keeps up and callers cannot set. */
export interface Stamp {
  /** It is the id of the context's user. */
  readonly isAuthor?: boolean;
  onCreate(write: Stamping): unknown;
  /** Applied whenever an update changes the row. */
  onChange?(write: Stamping): { set: unknown } | { add: number };
}

export type RulesByOperation = Partial<Record<Operation, AccessRule>>;

/** Turns a valid value into the text that is stored for it, from which it cannot be recovered. */
export interface Seal {
  problem(text: string): string | undefined;
  /** Checks text that a caller says has been sealed already. */
  sealedProblem(sealed: string): string | undefined;
  apply(text: string): Promise<string>;
  verify(text: string, sealed: string): Promise<boolean>;
}

export interface Embedding {
  readonly target: () => unknown;
  /** `'either'` is one object or a list, for class-transformer's `@Type`, which does not say. */
  readonly shape: 'one' | 'array' | 'map' | 'either';
}

/** Everything declared about one field. Decorators plug their behaviour in here; the pipeline knows only these slots. */
export interface Field {
  readonly name: string;
  column: string;
  options: ColumnOptions;
  type: ColumnType | undefined;
  array: boolean;
  limits: Limits;
  nullable: boolean;
  allowedValues?: readonly (string | number)[];

  impliedType?: ColumnType;
  /** It is a string unless something says more. */
  textual?: boolean;
  /** Its type where nothing else gives one, emitted metadata included. */
  lastResortType?: ColumnType;
  /** A plain `number` means an integer. */
  whole?: boolean;
  /** The key field, of another model, whose type this one shares. */
  references?: () => Field;

  key: boolean;
  required: boolean;
  requiredMessage?: string;
  transient: boolean;
  readonly: boolean;
  hidden: boolean;
  /** The store numbers it. */
  increment: boolean;
  /** A write that names it succeeds only if the row still has that value. */
  guardsWrites: boolean;
  /** It collects undeclared keys. */
  extras: boolean;
  backfill?: JsonValue;

  readonly rules: Rule[];
  readonly transforms: Transform[];
  embedding?: Embedding;
  /** Makes a value for a create that has none. */
  generate?: () => unknown;
  derivation?: Derivation;
  stamp?: Stamp;
  seal?: Seal;
  access?: RulesByOperation;
  attachment?: { readonly maxSize: number; readonly types?: readonly string[] };
  holdsTenant?: boolean;
  /** A row where it is not null has been deleted. */
  marksDeletion?: boolean;
  encryption?: { readonly searchable?: boolean; readonly label?: string };
  /** Run once all the model's types are known. They give a problem with the declaration, if there is one. */
  readonly settlers: ((field: Field, model: ModelDraft) => string | undefined)[];
}

export interface HandlerEntry {
  readonly phase: 'on' | 'after' | 'afterCommit';
  readonly operation: Operation;
  /** A function, or the name of one of the model's methods. */
  readonly action: ((...args: never[]) => unknown) | string;
  readonly key: string | undefined;
  readonly data: unknown;
  readonly priority: number;
  /** The class that declared it. */
  readonly owner: object;
}

export interface IndexDraft {
  readonly fields: readonly string[];
  readonly unique: boolean;
  readonly name?: string;
  readonly where?: unknown;
  readonly nulls?: 'distinct' | 'equal';
  readonly acrossTenants?: boolean;
}

/** The kinds of relation, each named as its decorator is. */
export type RelationKind = 'belongsTo' | 'hasOne' | 'hasMany' | 'referencesMany' | 'manyToMany';

/** What deleting a row does to the rows that refer to it. */
export type OnDelete = 'restrict' | 'cascade' | 'set null';

export interface RelationDraft {
  readonly name: string;
  readonly kind: RelationKind;
  readonly target: () => unknown;
  readonly foreignKey?: string | readonly string[];
  readonly onDelete?: OnDelete;
  readonly discriminator?: string;
  readonly as?: string;
  readonly through?: () => unknown;
  readonly otherKey?: string | readonly string[];
}

/** A class's declarations and its ancestors', gathered but not yet checked against each other. */
export class ModelDraft {
  options: ModelOptions = {};
  access: RulesByOperation | undefined;
  readonly fields = new Map<string, Field>();
  readonly relations = new Map<string, RelationDraft>();
  readonly handlers: HandlerEntry[] = [];
  readonly indexes: IndexDraft[] = [];
  readonly checks: { readonly filter: unknown; readonly name?: string }[] = [];
  /** Work that has to see every declaration, the subclasses' too. */
  readonly afterDeclarations: (() => void)[] = [];
  /** The class whose declarations are being applied. */
  declaring: object;

  constructor(readonly modelClass: ModelConstructor) {
    this.declaring = modelClass;
  }

  get name(): string {
    return this.options.name ?? this.modelClass.name;
  }

  /** The field of this name, which naming it declares. */
  field(name: string): Field {
    let field = this.fields.get(name);
    if (!field) this.fields.set(name, (field = blankField(name)));
    return field;
  }
}

export function blankField(name: string): Field {
  return {
    name,
    column: name,
    options: {},
    type: undefined,
    array: false,
    limits: {},
    nullable: true,
    key: false,
    required: false,
    transient: false,
    readonly: false,
    hidden: false,
    increment: false,
    guardsWrites: false,
    extras: false,
    rules: [],
    transforms: [],
    settlers: [],
  };
}
