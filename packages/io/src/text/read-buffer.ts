export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Bytes that have been read and not yet taken. It grows by doubling, and holds no memory while it is empty. */
export class ReadBuffer {
  bytes = NO_BYTES;
  start = 0;
  end = 0;
  /** How many bytes have been taken from it. */
  position = 0;
  /** While it is set, gets a copy of all that is taken, so that it can be put back. */
  journal: Buffer[] | null = null;

  get size(): number {
    return this.end - this.start;
  }

  /** Adds a copy of the first `count` bytes of `source`. */
  append(source: Buffer, count: number): void {
    if (this.end + count > this.bytes.length) this.makeRoom(count);
    this.end += source.copy(this.bytes, this.end, 0, count);
  }

  /** Adds part of a buffer that nobody else will use. If its own bytes fit before `start`, only they are copied. */
  adopt(bytes: Buffer, start = 0, end = bytes.length): void {
    const { size } = this;
    if (size > start) return this.append(bytes.subarray(start), end - start);
    if (size > 0) this.peek(size).copy(bytes, start - size);
    this.bytes = bytes;
    this.start = start - size;
    this.end = end;
  }

  /** Takes all that `source` has. */
  drain(source: ReadBuffer): void {
    this.adopt(source.bytes, source.start, source.end);
    source.position += source.size;
    source.clear();
  }

  private makeRoom(count: number): void {
    const { bytes, start, end, size } = this;
    // Sliding is for when it frees half the room; otherwise the same bytes could be slid again and again.
    if (size + count > bytes.length || size > bytes.length / 2) {
      this.bytes = Buffer.allocUnsafe(size === 0 ? count : Math.max(size + count, 2 * size));
    }
    if (size > 0) bytes.copy(this.bytes, 0, start, end);
    this.start = 0;
    this.end = size;
  }

  /** A view of the next `count` bytes, good until the next `append`. */
  peek(count: number): Buffer {
    return this.bytes.subarray(this.start, this.start + count);
  }

  take(count: number): Buffer {
    const { bytes } = this;
    const isHandedOver = count === this.size && count >= bytes.length / 2;
    const taken = count === bytes.length ? bytes : isHandedOver ? this.peek(count) : Buffer.from(this.peek(count));
    this.drop(count);
    return taken;
  }

  drop(count: number): void {
    this.journal?.push(Buffer.from(this.peek(count)));
    this.position += count;
    this.start += count;
    if (this.start < this.end) return;
    this.bytes = NO_BYTES;
    this.start = this.end = 0;
  }

  putBack(bytes: Buffer): void {
    this.position -= bytes.length;
    this.bytes = Buffer.concat([bytes, this.peek(this.size)]);
    this.start = 0;
    this.end = this.bytes.length;
  }

  /** Forgets its bytes, which do not count as taken. */
  clear(): void {
    this.bytes = NO_BYTES;
    this.start = this.end = 0;
  }
}
