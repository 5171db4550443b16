import { Ending, subjectsOfCell } from '#runtime:calls';
import { CellFlag, flagsOf } from '#runtime:cells';
import {
  copyValue,
  discard,
  duplicate,
  hasTrailer,
  keep,
  pack,
  packError,
  type Packet,
  retain,
  subjectsIn,
  unpack,
} from '#runtime:codec';
import { brand, MovedError, RactorError, show } from '#runtime:errors';
import type { ThreadGroup } from '#runtime:threads';
import type { Ractor } from './types.js';

/** A result holds the handles in it for as long as it can be asked for. */
const unreachable = new FinalizationRegistry<Packet>(discard);

/** Stands for a result that could not be copied to this node. */
export const UNCOPIED = Symbol('elsewhere');

/** How a Ractor ended, and its result or error. Each Ractor that asks gets a copy of its own. */
export class Outcome {
  readonly ending: Ending;
  private packet: Packet | null;
  /** The first copy, and whose it is. If the packet held something moved, later ones are made from this. */
  private value: unknown;
  private firstTaker: ThreadGroup | null = null;
  private selfReferences: number | undefined = undefined;
  private copies: WeakMap<ThreadGroup, unknown> | null = null;

  /** Takes over `packet`, or else stands for `value`. */
  constructor(ending: Ending, packet: Packet | null, value?: unknown) {
    this.ending = ending;
    this.packet = packet && keep(packet);
    this.value = value;
    if (this.packet !== null && hasTrailer(this.packet)) unreachable.register(this, this.packet, this);
  }

  /** How many references its packet holds to its own Ractor's cell. */
  referencesTo(cell: number): number {
    if (this.packet === null || !hasTrailer(this.packet)) return 0;
    const [subject] = subjectsOfCell(cell);
    return (this.selfReferences ??= subjectsIn(this.packet).filter((each) => each === subject).length);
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
    if (this.value === UNCOPIED) {
      throw new MovedError(
        "the result holds a moved port, so only its spawner's worker has it: send it in a message instead",
      );
    }
    if (packet === null) return this.firstTaker === null ? this.value : copyValue(this.value, group);
    if (!retain(packet)) {
      this.packet = null;
      unreachable.unregister(this);
    }
    return unpack(packet, group);
  }

  /** A copy for another node; null if there is no value, or it holds something moved that cannot be copied. */
  toPacket(): Packet | null {
    if (this.packet !== null) return duplicate(this.packet);
    if (this.ending === Ending.Killed || this.value === UNCOPIED) return null;
    try {
      return this.ending === Ending.Done ? pack(this.value) : packError(this.value);
    } catch {
      return null;
    }
  }
}

/** The cell's flag for each Ending. */
const ENDING_FLAGS = [CellFlag.Done, CellFlag.Killed, CellFlag.Failed, CellFlag.Failed];
export const ENDED = CellFlag.Done | CellFlag.Killed | CellFlag.Failed;

export const flagsForEnding = (ending: Ending): number => ENDING_FLAGS[ending] | CellFlag.Closed;

/** Whether the Ractor in this cell has ended, although word of that may still be on its way. */
export const hasEnded = (cell: number): boolean => (flagsOf(cell) & ENDED) !== 0;

/** A Ractor failed. `cause` is what it threw. */
export class RemoteError extends RactorError {
  declare readonly cause: unknown;
  declare readonly ractor: Ractor;
}

brand(RemoteError, 'RemoteError', 'ERR_REMOTE');

export function remoteError(ractor: Ractor, cause: unknown): RemoteError {
  const what = cause instanceof Error ? `${cause.name}: ${cause.message}` : show(cause);
  const error = new RemoteError(`${ractor} failed with ${what}`, { cause });
  // Not enumerable, or Node would print all the handle's insides with an uncaught error.
  return Object.defineProperty(error, 'ractor', { value: ractor, writable: true, configurable: true });
}
