// How word of a Ractor's end gets around. Its node tells its keeper, and any node that asked while it ran; the keeper
// answers those who ask later.
import { inspect } from 'node:util';
import { cpu, discard, keeperOf, Kind, onMessage, sendTo, warn } from '#runtime';
import { isAlive, selfNode } from '#runtime/memory/nodes';
import { adoptEndpoint, kept, knownEndpoint } from '../handles/endpoint.js';
import { generationOf } from '../placement/claim.js';
import { arrivalFor } from '../placement/intake.js';
import { noteRoomOn } from '../placement/offers.js';
import { localRactors, WATCHED } from './local-ractor.js';
import { ELSEWHERE, Ending, Outcome } from './outcome.js';
import { RactorHandle } from './ractor-handle.js';

function reportFailure(ractor: RactorHandle, outcome: Outcome): void {
  let error: unknown;
  try {
    error = outcome.valueFor(cpu.resident);
  } catch (unreadable) {
    error = unreadable;
  }
  warn(`${ractor} failed, and nobody is waiting for it or monitoring it:\n${inspect(error)}`);
}

onMessage(Kind.Exit, (from, cell, generation, bits, packet) => {
  const ractor = knownEndpoint(cell) as RactorHandle | undefined;
  if (ractor?.generation !== generation || ractor.outcome !== null)
    return packet === null ? undefined : discard(packet);
  const outcome = new Outcome((bits & ~WATCHED) as Ending, packet, packet === null ? ELSEWHERE : undefined);
  if (bits >= Ending.Failed && bits < WATCHED && ractor.isKeptHere && !ractor.hasAudience)
    reportFailure(ractor, outcome);
  ractor.settle(outcome);
  noteRoomOn(from);
});

/** `place` is where the watcher saw the Ractor, or -1 if the message is for the keeper. */
onMessage(Kind.Watch, (_from, cell, generation, place, _packet, watcher) => {
  if (generationOf(cell) !== generation) return;
  const ractor = kept.get(cell) as RactorHandle | undefined;
  if (ractor?.outcome) return ractor.sendOutcome(watcher, Kind.Exit);
  const holder = ractor ?? localRactors.get(cell) ?? (place < 0 ? null : arrivalFor(cell, generation, place));
  if (holder !== null) holder.watchers = new Set([...(holder.watchers ?? [])].filter(isAlive)).add(watcher);
  else if (keeperOf(cell) !== selfNode) sendTo(keeperOf(cell), Kind.Watch, cell, generation, -1, null, watcher);
});

/** From a worker that is about to end, to the main thread: an outcome that others may still ask for. */
onMessage(Kind.Bequeath, (_from, cell, _generation, ending, packet) => {
  const ractor = adoptEndpoint(cell, RactorHandle.at);
  const outcome = new Outcome(ending as Ending, packet, packet === null ? ELSEWHERE : undefined);
  if (ractor.outcome !== null) return ractor.freeCellIfUnused();
  ractor.countAsLive();
  ractor.settle(outcome);
});
