/** An object, so that nothing parsed from JSON can pose as one. */
export class AlreadySealed {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  get text(): string {
    return this.#text;
  }
}

/**
 * Marks a hash made elsewhere, so that a `@hash()` field stores it as it is.
 *
 * @example
 * await users.create({ email, password: alreadyHashed(legacyRow.passwordHash) });
 */
export function alreadyHashed(text: string): string {
  // Typed as a string so that it can be assigned to the field.
  return new AlreadySealed(text) as unknown as string;
}
