/** The command line's whole number at `position`, or `fallback` if there is none. Anything else ends the program. */
export function wholeNumber(position: number, meaning: string, fallback: number, least = 1): number {
  const text = process.argv[2 + position];
  if (text === undefined) return fallback;
  const value = /^\d/.test(text) ? Number(text.replaceAll(/[_,](?=\d{3})/g, '')) : NaN;
  if (Number.isSafeInteger(value) && value >= least) return value;
  console.error(`${meaning} must be a whole number of ${least} or more, not "${text}"`);
  process.exit(2);
}
