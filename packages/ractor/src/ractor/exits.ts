// How word of a Ractor's end gets around. Its node tells its cell owner, and any node that asked while it ran; the cell owner
// answers those who ask later.
import { inspect } from 'node:util';
import {
  discard,
  Ending,
  isAlive,
  Kind,
  type MessageHandler,
  ownerOfCell,
  scheduler,
  selfNode,
  sendTo,
  warn,
} from '#runtime';
import { generationOf } from '../placement/claim.js';
import { adoptEndpoint, knownEndpoint, ownedHandles } from '../placement/endpoint.js';
import { noteRoomOn } from '../placement/offers.js';
import { arrivalFor } from './arrivals.js';
import { localRactors, WATCHED } from './local-ractor.js';
import { Outcome, UNCOPIED } from './outcome.js';
import { RactorHandle } from './ractor-handle.js';

function reportFailure(ractor: RactorHandle, outcome: Outcome): void {
  let error: unknown;
  try {
    error = outcome.valueFor(scheduler.resident);
  } catch (unreadable) {
    error = unreadable;
  }
  warn(`${ractor} failed, and nobody is waiting for it or monitoring it:\n${inspect(error)}`);
}

export const receiveExit: MessageHandler = (from, cell, generation, bits, packet) => {
  const ractor = knownEndpoint(cell) as RactorHandle | undefined;
  if (ractor?.generation !== generation || ractor.outcome !== null)
    return packet === null ? undefined : discard(packet);
  const outcome = new Outcome((bits & ~WATCHED) as Ending, packet, packet === null ? UNCOPIED : undefined);
  if (bits >= Ending.Failed && bits < WATCHED && ractor.isOwnedHere && !ractor.hasAudience)
    reportFailure(ractor, outcome);
  ractor.settle(outcome);
  noteRoomOn(from);
};

/** `place` is where the watcher saw the Ractor, or -1 if the message is for the cell owner. */
export const receiveWatch: MessageHandler = (_from, cell, generation, place, _packet, watcher) => {
  if (generationOf(cell) !== generation) return;
  const ractor = ownedHandles.get(cell) as RactorHandle | undefined;
  if (ractor?.outcome) return ractor.sendOutcome(watcher, Kind.Exit);
  const holder = ractor ?? localRactors.get(cell) ?? (place < 0 ? null : arrivalFor(cell, generation, place));
  if (holder !== null) holder.watchers = new Set([...(holder.watchers ?? [])].filter(isAlive)).add(watcher);
  else if (ownerOfCell(cell) !== selfNode) sendTo(ownerOfCell(cell), Kind.Watch, cell, generation, -1, null, watcher);
};

/** From a worker that is about to end, to the main thread: an outcome that others may still ask for. */
export const receiveOutcome: MessageHandler = (_from, cell, _generation, ending, packet) => {
  const ractor = adoptEndpoint(cell, RactorHandle.at);
  const outcome = new Outcome(ending as Ending, packet, packet === null ? UNCOPIED : undefined);
  if (ractor.outcome !== null) return ractor.freeCellIfUnused();
  ractor.countAsLive();
  ractor.settle(outcome);
};
