import { INLINE_BYTES, LONGEST_INLINE, MAX_BYTES, RING_BYTES, Tag } from './format.js';
import { tooLarge } from './refusal.js';

/** Buffer's own string writers, which skip the argument checks of `write`. */
interface Bytes extends Buffer {
  latin1Write(text: string, offset: number, length: number): number;
  ucs2Write(text: string, offset: number, length: number): number;
}

export const RETAINED_BYTES = 1 << 18;
/** Up to here a loop beats a call into Node. */
export const SHORT_TEXT = 40;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

export const isLatin1 = (text: string): boolean => !BEYOND_LATIN1.test(text);

export const wordsOf = ({ buffer }: Buffer): Int32Array => new Int32Array(buffer);

/** A growing byte buffer that writes the format's primitives. */
export class Output {
  bytes: Bytes;
  words: Int32Array;
  position = 0;
  /** False if it may have written more than bytes that stand alone. */
  isPlain = true;
  attachments: unknown[] | null = null;
  /** The bytes that attachments add to the message. */
  attachedBytes = 0;
  view: DataView;
  private retained: Bytes;
  private outsize: WeakRef<Bytes> | null = null;

  constructor(public capacity: number) {
    this.retained = this.bytes = Buffer.allocUnsafeSlow(capacity) as Bytes;
    this.view = new DataView(this.bytes.buffer);
    this.words = wordsOf(this.bytes);
  }

  /** Lets go of a large buffer. The next large message uses it again, unless it has been collected by then. */
  shrink(): void {
    this.outsize = new WeakRef(this.bytes);
    this.use(this.retained);
  }

  reserve(count: number): void {
    if (this.position + count > this.capacity) this.grow(this.position + count);
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.position++] = value;
  }

  varint(value: number): void {
    this.reserve(5);
    for (; value > 127; value >>>= 7) this.bytes[this.position++] = value | 128;
    this.bytes[this.position++] = value;
  }

  /** A tag and a varint. */
  tagged(tag: Tag, count: number): void {
    this.byte(tag);
    this.varint(count);
  }

  uint32(value: number): void {
    this.reserve(4);
    this.view.setUint32(this.position, value, true);
    this.position += 4;
  }

  double(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.position, value, true);
    this.position += 8;
  }

  prefersInline(size: number): boolean {
    if (size <= INLINE_BYTES) return true;
    return size <= LONGEST_INLINE && this.attachments === null && this.position + size <= RING_BYTES;
  }

  raw(source: Uint8Array): void {
    this.reserve(source.length);
    this.bytes.set(source, this.position);
    this.position += source.length;
  }

  /** Writes a reference to a new attachment, and returns its index. */
  attach(value: unknown, size: number): number {
    this.isPlain = false;
    const index = (this.attachments ??= []).push(value) - 1;
    this.tagged(Tag.Attachment, index);
    this.count(size);
    return index;
  }

  /** Counts bytes that are copied beside the buffer towards the size limit. */
  count(size: number): void {
    this.attachedBytes += size;
    if (this.position + this.attachedBytes > MAX_BYTES) throw tooLarge();
  }

  protected longString(text: string): void {
    const length = text.length;
    if (!this.prefersInline(length)) {
      this.attach(text, length);
    } else if (!isLatin1(text)) {
      if (this.prefersInline(2 * length)) this.wideString(text);
      else this.attach(text, 2 * length);
    } else {
      this.tagged(Tag.Latin1, length);
      this.reserve(length);
      this.position += this.bytes.latin1Write(text, this.position, length);
    }
  }

  /** UTF-16 rather than UTF-8, because it keeps lone surrogates and needs no transcoding. */
  protected wideString(text: string): void {
    this.tagged(Tag.Utf16, text.length);
    this.reserve(text.length * 2);
    this.position += this.bytes.ucs2Write(text, this.position, text.length * 2);
  }

  protected grow(needed: number): void {
    if (needed + this.attachedBytes > MAX_BYTES) throw tooLarge();
    const size = Math.min(Math.max((needed + 7) & ~7, this.capacity * 2), MAX_BYTES);
    const spare = size > RETAINED_BYTES ? this.outsize?.deref() : undefined;
    const bytes = spare && spare.length >= size ? spare : (Buffer.allocUnsafeSlow(size) as Bytes);
    this.bytes.copy(bytes, 0, 0, this.position);
    if (size <= RETAINED_BYTES) this.retained = bytes;
    this.use(bytes);
  }

  private use(bytes: Bytes): void {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
    this.words = wordsOf(bytes);
    this.capacity = bytes.length;
  }
}
