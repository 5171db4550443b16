import {
  copyValue,
  discard,
  duplicate,
  keep,
  pack,
  packError,
  type Packet,
  retain,
  type ThreadGroup,
  unpack,
} from '#runtime';
import { hasTrailer } from '#runtime/codec/trailer';

export const Ending = { Done: 0, Killed: 1, Failed: 2, Lost: 3 } as const;
export type Ending = (typeof Ending)[keyof typeof Ending];

/** A result holds the handles in it for as long as it can be asked for. */
const unreachable = new FinalizationRegistry<Packet>(discard);

/** How a Ractor ended, and its result or error. Each Ractor that asks gets a copy of its own. */
export class Outcome {
  readonly ending: Ending;
  private packet: Packet | null;
  /** The first copy, and whose it is. If the packet held something moved, later ones are made from this. */
  private value: unknown;
  private firstTaker: ThreadGroup | null = null;
  private copies: WeakMap<ThreadGroup, unknown> | null = null;

  /** Takes over `packet`, or else stands for `value`. */
  constructor(ending: Ending, packet: Packet | null, value?: unknown) {
    this.ending = ending;
    this.packet = packet && keep(packet);
    this.value = value;
    if (this.packet !== null && hasTrailer(this.packet)) unreachable.register(this, this.packet, this);
  }

  valueFor(group: ThreadGroup): unknown {
    if (group === this.firstTaker) return this.value;
    if (this.copies?.has(group)) return this.copies.get(group);
    const value = this.copyFor(group);
    if (this.firstTaker !== null) {
      (this.copies ??= new WeakMap()).set(group, value);
    } else {
      this.firstTaker = group;
      this.value = value;
    }
    return value;
  }

  private copyFor(group: ThreadGroup): unknown {
    const { packet } = this;
    if (packet === null) return this.firstTaker === null ? this.value : copyValue(this.value, group);
    if (!retain(packet)) {
      this.packet = null;
      unreachable.unregister(this);
    }
    return unpack(packet, group);
  }

  /** A packet for another node. Throws if the result was moved and cannot be copied. */
  toPacket(): Packet | null {
    if (this.ending === Ending.Killed) return null;
    if (this.packet === null) return this.ending === Ending.Done ? pack(this.value) : packError(this.value);
    const copy = duplicate(this.packet);
    if (copy !== null) return copy;
    // A moved MessagePort can go to only one place, and nobody here has taken it.
    const { packet } = this;
    this.packet = null;
    unreachable.unregister(this);
    return packet;
  }
}
