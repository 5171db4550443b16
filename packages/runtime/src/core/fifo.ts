const INITIAL_SLOTS = 4;
const KEPT_SLOTS = 1024;

/** A growable ring of values. */
export class Fifo<T> {
  size = 0;
  private head = 0;
  private slots: (T | undefined)[] = emptySlots(INITIAL_SLOTS);

  push(value: T): void {
    if (this.size === this.slots.length) this.grow();
    this.slots[(this.head + this.size++) & (this.slots.length - 1)] = value;
  }

  unshift(value: T): void {
    if (this.size === this.slots.length) this.grow();
    this.head = (this.head - 1) & (this.slots.length - 1);
    this.slots[this.head] = value;
    this.size++;
  }

  /** Removes the oldest value. The queue must not be empty. */
  shift(): T {
    const { slots, head } = this;
    const value = slots[head] as T;
    slots[head] = undefined;
    this.head = (head + 1) & (slots.length - 1);
    if (--this.size === 0 && slots.length > KEPT_SLOTS) this.clear();
    return value;
  }

  /** Removes the newest value. The queue must not be empty. */
  pop(): T {
    const at = (this.head + --this.size) & (this.slots.length - 1);
    const value = this.slots[at] as T;
    this.slots[at] = undefined;
    return value;
  }

  at(index: number): T {
    return this.slots[(this.head + index) & (this.slots.length - 1)] as T;
  }

  clear(): void {
    this.slots = emptySlots(INITIAL_SLOTS);
    this.head = this.size = 0;
  }

  private grow(): void {
    const slots = emptySlots<T>(this.size * 2);
    for (let i = 0; i < this.size; i++) slots[i] = this.at(i);
    this.slots = slots;
    this.head = 0;
  }
}

function emptySlots<T>(length: number): (T | undefined)[] {
  // oxlint-disable-next-line unicorn/no-new-array -- Array.from is many times slower
  return new Array<T | undefined>(length).fill(undefined);
}
