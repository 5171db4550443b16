const UNITS: [name: string, ms: number][] = [
  ['s', 1000],
  ['ms', 1],
  ['µs', 1e-3],
  ['ns', 1e-6],
];

/** A time to three digits or, if `step` is given, to as many as tell it from one that is `step` away. */
export function formatDuration(ms: number, step?: number): string {
  if (ms === 0) return '0';
  const [name, unit] = UNITS.find(([, size]) => Math.abs(ms) >= size * 0.9995) ?? UNITS[3];
  const value = ms / unit;
  if (step === undefined) return `${value >= 100 ? Math.round(value) : Number(value.toPrecision(3))} ${name}`;
  return `${value.toFixed(Math.min(12, Math.max(0, Math.ceil(-Math.log10(step / unit) - 1e-9))))} ${name}`;
}
