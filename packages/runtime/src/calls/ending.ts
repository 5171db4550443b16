// How work ends, and how that travels back: the one rule for calls of every kind, blocking calls and Ractors.
import type { Packet } from '../codec/format.js';
import { pack, packError } from '../codec/pack.js';
import type { GreenThread } from '../core/green-thread.js';
import { DONE, FAILED } from '../core/thread-states.js';

export const enum Ending {
  Done,
  Killed,
  Failed,
  /** What should have run it is gone. */
  Lost,
}

export const endingOf = ({ state }: GreenThread): Ending =>
  state === DONE ? Ending.Done : state === FAILED ? Ending.Failed : Ending.Killed;

export interface PackedEnding {
  ending: Ending;
  /** The result or the error, if there is one. Like any from `pack`, it is valid until the next. */
  packet: Packet | null;
}

/** It never throws: a result that cannot be sent becomes the error. */
export function packEnding(ending: Ending, value: unknown): PackedEnding {
  if (ending !== Ending.Done)
    return {
      ending,
      packet: ending === Ending.Killed || (ending === Ending.Lost && value === undefined) ? null : packError(value),
    };
  try {
    return { ending, packet: pack(value) };
  } catch (error) {
    return packEnding(Ending.Failed, error);
  }
}
