/** From a message's first quotation mark to its last, or all after a colon. */
const QUOTED = /["'«»„“[].*["'«»“”\]]|:.*/gs;
const WORD = /[\p{L}\p{N}_]+/gu;

/**
 * A database's message without the parts that may have come from one of the values. A function that parses its argument
 * quotes it, or some word of it, in the same way as it would a name.
 */
export function withoutValues(message: string, values: readonly unknown[]): string {
  const texts = values.map((value) => String(value).toLowerCase()).filter((text) => text !== '');
  return message.replace(QUOTED, (quoted) => {
    const part = quoted.toLowerCase();
    const words = part.match(WORD) ?? [];
    const isOfValue = texts.some((text) => part.includes(text) || words.some((word) => text.includes(word)));
    return isOfValue ? `${quoted.startsWith(':') ? ': ' : ''}[hidden]` : quoted;
  });
}
