import { corrupt } from './format.js';

/** Buffer's own string readers, which skip the argument checks of `toString`. */
interface Bytes extends Buffer {
  latin1Slice(start: number, end: number): string;
  ucs2Slice(start: number, end: number): string;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);

const doubleBytes = new DataView(new ArrayBuffer(8));
const fromCodes = String.fromCharCode;
/** An argument list for each length of string that is cheaper to build here than in a call into Node. */
const codeLists = Array.from({ length: 33 }, (_, length) => Array.from({ length }, () => 0));

export const endsTooEarly = (): Error => corrupt('it ends too early');

/** Reads the format's primitives, and never past `end`. */
export class Input {
  bytes = NO_BYTES;
  position = 0;
  end = 0;
  attachments: unknown[] | null = null;

  /** Steps over `count` bytes, and returns where they start. */
  take(count: number): number {
    const at = this.position;
    if (count > this.end - at) throw endsTooEarly();
    this.position = at + count;
    return at;
  }

  byte(): number {
    return this.bytes[this.take(1)];
  }

  varint(): number {
    const { bytes, end } = this;
    let value = 0;
    for (let at = this.position, shift = 0; shift < 35; shift += 7) {
      if (at >= end) throw endsTooEarly();
      const next = bytes[at++];
      value |= (next & 127) << shift;
      if (next > 127) continue;
      this.position = at;
      return value >>> 0;
    }
    throw corrupt('a number is too long');
  }

  /** The number of items that follow. Each takes a byte at least, which bounds what a bad count can allocate. */
  count(): number {
    const count = this.varint();
    if (count > this.end - this.position) throw corrupt('a count is larger than the message');
    return count;
  }

  int32(): number {
    const { bytes, position: at } = this;
    if ((this.position = at + 4) > this.end) throw endsTooEarly();
    return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
  }

  double(): number {
    const { bytes: b, position: at } = this;
    if ((this.position = at + 8) > this.end) throw endsTooEarly();
    doubleBytes.setInt32(0, b[at] | (b[at + 1] << 8) | (b[at + 2] << 16) | (b[at + 3] << 24), true);
    doubleBytes.setInt32(4, b[at + 4] | (b[at + 5] << 8) | (b[at + 6] << 16) | (b[at + 7] << 24), true);
    return doubleBytes.getFloat64(0, true);
  }

  latin1(): string {
    const b = this.bytes;
    const length = b[this.position] < 128 ? b[this.position++] : this.varint();
    const at = this.position;
    if ((this.position = at + length) > this.end) throw endsTooEarly();
    switch (length) {
      case 0:
        return '';
      case 1:
        return fromCodes(b[at]);
      case 2:
        return fromCodes(b[at], b[at + 1]);
      case 3:
        return fromCodes(b[at], b[at + 1], b[at + 2]);
      case 4:
        return fromCodes(b[at], b[at + 1], b[at + 2], b[at + 3]);
      case 5:
        return fromCodes(b[at], b[at + 1], b[at + 2], b[at + 3], b[at + 4]);
      case 6:
        return fromCodes(b[at], b[at + 1], b[at + 2], b[at + 3], b[at + 4], b[at + 5]);
    }
    if (length >= codeLists.length) return (b as Bytes).latin1Slice(at, at + length);
    const codes = codeLists[length];
    for (let i = 0; i < length; i++) codes[i] = b[at + i];
    return fromCodes.apply(null, codes);
  }

  utf16(): string {
    const size = this.varint() * 2;
    const at = this.take(size);
    return (this.bytes as Bytes).ucs2Slice(at, at + size);
  }

  /** The item of `list` that the next varint names. */
  item<T>(list: T[] | null): T {
    const index = this.varint();
    if (list === null || index >= list.length) throw corrupt('it refers to something that it does not hold');
    return list[index];
  }
}
