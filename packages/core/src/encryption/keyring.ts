// What this writes is a stored format: see docs/encryption.md before changing it.
import { hkdf } from '@noble/hashes/hkdf';
import { hmac } from '@noble/hashes/hmac';
import { sha256 } from '@noble/hashes/sha2';
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils';
import { platform } from '#platform';
import { identityOf } from '../adapter/columns';
import { EncryptionError, ModelDefinitionError } from '../errors/errors';
import { checkOptions } from '../errors/options';
import { quoteName } from '../errors/suggest';
import type { FieldPlan, Plan } from '../plan/plan';
import { VALUE_TYPES } from '../values/column-types';
import type { JsonValue } from '../values/json';
import { isBytes, isList, isPlainObject } from '../values/kinds';
import { labelsOf, noKeys } from './encrypted-tables';

/** The keys of a Database's `@encrypted()` fields. */
export interface EncryptionOptions {
  /** By name, 32 random bytes each. A key has to stay until no stored value has it. */
  readonly keys: Readonly<Record<string, Uint8Array>>;
  /** The name of the one that encrypts. */
  readonly current: string;
}

/** A key and a label under which a value may be stored. */
export interface Binding {
  readonly key: string;
  readonly label: string;
}

const FORMAT = 1;
const [KEY_BYTES, NONCE_BYTES] = [32, 12];
/** So that the length tells neither `true` from `false` nor one short value from another. */
const PADDING_BYTES = 32;
const KEY_NAME = /^[\w-]{1,32}$/;
const STORED = /^v(\d{1,4}):([\w-]{1,32}):([^\n]{1,200}):([A-Za-z\d+/]+={0,2})$/;

export const headerOf = ({ key, label }: Binding): string => `v${FORMAT}:${key}:${label}:`;

export function keyNamedIn(text: JsonValue): string | undefined {
  return (typeof text === 'string' && STORED.exec(text)?.[2]) || undefined;
}

export class Keyring {
  /** The current one first. */
  readonly names: readonly string[];
  readonly #keys: ReadonlyMap<string, Uint8Array>;
  readonly #derived = new Map<string, Uint8Array>();

  constructor(options: EncryptionOptions) {
    checkOptions("A Database's encryption", options, ['keys', 'current'], ModelDefinitionError);
    const { keys, current } = options;
    const entries = Object.entries(isPlainObject(keys) ? keys : {});
    if (!entries.every(([name, key]) => KEY_NAME.test(name) && isBytes(key) && key.length === KEY_BYTES)) {
      throw new ModelDefinitionError(
        `Each encryption key must be ${KEY_BYTES} bytes, as from Buffer.from(text, 'base64'), and be named by up to 32 letters, digits, "_" and "-".`,
      );
    }
    this.#keys = new Map(entries.map(([name, key]) => [name, Uint8Array.from(key)]));
    if (!this.#keys.has(current))
      throw new ModelDefinitionError("encryption's `current` must be the name of one of its `keys`.");
    this.names = [...new Set([current, ...this.#keys.keys()])];
  }

  /** The one that new values get first. */
  bindingsOf(plan: Plan, field: FieldPlan): [Binding, ...Binding[]] {
    return labelsOf(plan, field).flatMap((label) => this.names.map((key) => ({ key, label }))) as [Binding];
  }

  async encrypt(plan: Plan, field: FieldPlan, value: JsonValue): Promise<string> {
    const [binding] = this.bindingsOf(plan, field);
    const json = utf8ToBytes(JSON.stringify(value));
    const padded = new Uint8Array(Math.ceil(json.length / PADDING_BYTES) * PADDING_BYTES).fill(0x20);
    padded.set(json);
    const [header, nonce] = [headerOf(binding), crypto.getRandomValues(new Uint8Array(NONCE_BYTES))];
    const sealed = await platform.encrypt(this.#subkey('encrypt', binding), nonce, utf8ToBytes(header), padded);
    return header + platform.toBase64(concatBytes(nonce, sealed));
  }

  async decrypt(plan: Plan, field: FieldPlan, text: JsonValue): Promise<JsonValue> {
    const value = await this.#open(plan, field, text, labelsOf(plan, field));
    if (fitsType(field, value)) return value;
    throw undecryptable(plan, field, `it was stored as another type than '${field.type}'. Convert it in a migration.`);
  }

  /** Rejects if the key that the text names does not open it, whatever its label and type. */
  async tryKey(plan: Plan, field: FieldPlan, text: JsonValue): Promise<void> {
    await this.#open(plan, field, text, undefined);
  }

  async #open(
    plan: Plan,
    field: FieldPlan,
    text: JsonValue,
    labels: readonly string[] | undefined,
  ): Promise<JsonValue> {
    const refuse = (problem: string): never => {
      throw undecryptable(plan, field, problem);
    };
    const [, format, key = '', label = '', payload = ''] = (typeof text === 'string' && STORED.exec(text)) || [];
    if (format === undefined)
      refuse('it was stored before the field was encrypted, or is damaged. Encrypt old values in a migration.');
    if (format !== String(FORMAT))
      refuse(`it has format ${format}, and this Decorm knows only ${FORMAT}. Upgrade Decorm.`);
    if (!this.#keys.has(key)) refuse(`it needs the key "${key}". Add that to the Database's encryption keys.`);
    if (labels && !labels.includes(label)) {
      refuse(
        `it was encrypted for ${quoteName(label)}. If the field or table was renamed, give the field that label or its renamedFrom; if not, the value has been moved.`,
      );
    }
    try {
      const bytes = platform.fromBase64(payload);
      // Some digits of base64 have bits to spare, and a change to those is a change too.
      if (platform.toBase64(bytes) !== payload) throw new SyntaxError();
      const [nonce, sealed, binding] = [bytes.subarray(0, NONCE_BYTES), bytes.subarray(NONCE_BYTES), { key, label }];
      const json = await platform.decrypt(
        this.#subkey('encrypt', binding),
        nonce,
        utf8ToBytes(headerOf(binding)),
        sealed,
      );
      return JSON.parse(new TextDecoder().decode(json)) as JsonValue;
    } catch {
      return refuse(`it has been tampered with, or "${key}" is not the key that it was. Check that key.`);
    }
  }

  /** Equal for equal values of the field, and only for those. */
  digest(binding: Binding, { type = 'json', array }: FieldPlan, value: JsonValue): string {
    const text = JSON.stringify(identityOf({ type, array }, value));
    return platform.toBase64(hmac(sha256, this.#subkey('digest', binding), text));
  }

  /** Each field has keys of its own, so that digests cannot be compared across fields. */
  #subkey(purpose: 'encrypt' | 'digest', { key, label }: Binding): Uint8Array {
    const identity = `${purpose}:${key}:${label}`;
    let derived = this.#derived.get(identity);
    if (derived) return derived;
    derived = hkdf(
      sha256,
      this.#keys.get(key) as Uint8Array,
      undefined,
      `decorm:v${FORMAT}:${purpose}:${label}`,
      KEY_BYTES,
    );
    this.#derived.set(identity, derived);
    return derived;
  }
}

function undecryptable(plan: Plan, field: FieldPlan, problem: string): EncryptionError {
  return new EncryptionError(`A stored value of ${plan.name}.${field.name} cannot be decrypted: ${problem}`);
}

/** No migration notices that an encrypted field has changed its type, since its column has not. */
function fitsType(field: FieldPlan, stored: JsonValue): boolean {
  const type = field.type && VALUE_TYPES[field.type];
  if (!type || field.type === 'json') return true;
  const fits = (item: JsonValue): boolean =>
    (!type.storedText || (typeof item === 'string' && type.storedText.test(item))) &&
    type.problem(type.load(item), { wide: true }) === undefined;
  return field.array ? isList(stored) && stored.every(fits) : fits(stored);
}

export function keyringOf({ plan, linkIfAny }: { plan: Plan; linkIfAny: { keyring?: Keyring } | undefined }): Keyring {
  if (linkIfAny?.keyring) return linkIfAny.keyring;
  throw noKeys(plan);
}
