// What both ends of the wire hold a message to, beside `maxBytes` and the nesting limit.

/** The first byte of a message. The second has the flags. */
export const WIRE_VERSION = 1;

/** A message numbers this many key lists. Other objects carry their keys each time. */
export const MAX_KEY_LISTS = 64;
const MAX_LISTED_KEYS = 64;
/** One byte can name a whole list, so this bounds how much larger than its message a value is when it is printed. */
const MAX_LISTED_LENGTH = 64;

/** A BigInt is read in linear time, but printing a much longer one would hold a thread for seconds. */
export const MAX_BIGINT_BITS = 2 ** 20;

// V8 parses a pattern in one step that nothing can interrupt, and takes up to 40 ms for each property of strings.
const MAX_PATTERN_LENGTH = 4096;
const MAX_STRING_PROPERTIES = 8;
const STRING_PROPERTY = /\\p\{(?:RGI_|Basic_Emoji|Emoji_Keycap)/g;

/** What a pattern has too much of, if anything. */
export function excessIn(source: string): string | undefined {
  if (source.length > MAX_PATTERN_LENGTH) return `over ${MAX_PATTERN_LENGTH} characters`;
  const properties = source.match(STRING_PROPERTY)?.length ?? 0;
  return properties > MAX_STRING_PROPERTIES ? `over ${MAX_STRING_PROPERTIES} properties of strings` : undefined;
}

export const startsWithDigit = (key: string): boolean => key.charCodeAt(0) >= 48 && key.charCodeAt(0) <= 57;

export function canBeListed(keys: string[]): boolean {
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    if (key.length > MAX_LISTED_LENGTH || startsWithDigit(key) || key === '__proto__') return false;
  }
  return keys.length <= MAX_LISTED_KEYS;
}
