// Bytes of middling size cross with one copy, into the ArrayBuffer that the receiver gets, which is then transferred. But
// a packet with a transfer can be sent only once, and a pool or a spawner may have to send it again. So that copy is put
// off until the packet is posted or read, and till then an attachment of this class stands for it.

/** The memory of a copy that is done with. Fresh pages cost ten times as much as the copying into them. */
let spare: WeakRef<ArrayBuffer> | null = null;

/** `size` bytes at the start of a buffer that nothing else uses. */
export function takeMemory(size: number): Buffer {
  const memory = spare?.deref();
  if (memory === undefined || memory.byteLength < size || memory.byteLength > 2 * size)
    return Buffer.allocUnsafeSlow(size);
  spare = null;
  return Buffer.from(memory, 0, size);
}

export function giveMemoryBack(bytes: Uint8Array): void {
  spare = new WeakRef(bytes.buffer as ArrayBuffer);
}

/** A view of the bytes. In a packet fresh from `pack`, they are still the sender's own. */
export class Snapshot extends Uint8Array<ArrayBuffer> {
  /** Its buffer has just been transferred here, and its packet will be used only once. */
  isGiven = false;

  static over({ buffer, byteOffset, length }: Uint8Array): Snapshot {
    return new Snapshot(buffer as ArrayBuffer, byteOffset, length);
  }

  /** An ArrayBuffer for the receiver. */
  take(): ArrayBuffer {
    return this.isGiven ? this.buffer : (this.copyInto(Buffer.allocUnsafeSlow(this.length)).buffer as ArrayBuffer);
  }

  /** The same, for a receiver on another thread. */
  takeFor(transfers: unknown[]): ArrayBuffer {
    const buffer = this.take();
    transfers.push(buffer);
    return buffer;
  }

  /** One for a packet that is kept. */
  kept(): Snapshot {
    return this.isGiven ? this : Snapshot.over(this.copyInto(takeMemory(this.length)));
  }

  private copyInto(target: Buffer): Buffer {
    target.set(this);
    return target;
  }
}
