/** Below this, a loop beats any call. */
const SHORT_BYTES = 64;
/** From here on, a native call beats V8's copy of shared memory, which goes word by word or even byte by byte. */
const LONG_BYTES = 512;

/** The fastest copy of `length` bytes, whether or not either side is shared memory. */
export function copyRange(source: Buffer, from: number, target: Buffer, to: number, length: number): void {
  if (length <= SHORT_BYTES) for (let i = 0; i < length; i++) target[to + i] = source[from + i];
  else if (length < LONG_BYTES) source.copy(target, to, from, from + length);
  else target.fill(source.subarray(from, from + length), to, to + length);
}
