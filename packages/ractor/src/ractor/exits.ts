// How word of a Ractor's end gets around. Its node tells the cell's owner, and any node that asked while it ran. The owner
// answers those who ask later.
import { inspect } from 'node:util';
import { warn } from '#runtime:basics';
import { Ending, Kind, type MessageHandler, ownerOfCell, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellsEnd, cellWords, flagsOf, MAIN_CELL, setFlags } from '#runtime:cells';
import { discard } from '#runtime:codec';
import { WorkerLostError } from '#runtime:errors';
import { isAlive, isMainNode, MAIN_NODE, type NodeLoss, nodes, nodeWords, selfBase, selfNode } from '#runtime:memory';
import { scheduler } from '#runtime:scheduler';
import { generationOf, nodeOf, STARTED, stateOf, WITHDRAWN } from '../placement/claim.js';
import { adoptEndpoint, knownEndpoint, ownedHandles } from '../placement/endpoint.js';
import { noteRoomOn } from '../placement/offers.js';
import { PortHandle } from '../port/port.js';
import { arrivalFor } from './arrivals.js';
import { ENDING_BITS, INTEGER, localRactors, NO_VALUE, WATCHED } from './local-ractor.js';
import { hasEnded, Outcome, UNCOPIED } from './outcome.js';
import { RactorHandle, watching } from './ractor-handle.js';

function reportFailure(ractor: RactorHandle, outcome: Outcome): void {
  let error: unknown;
  try {
    error = outcome.valueFor(scheduler.resident);
  } catch (unreadable) {
    error = unreadable;
  }
  warn(`${ractor} failed, and nobody is waiting for it or monitoring it:\n${inspect(error)}`);
}

export const receiveExit: MessageHandler = (from, cell, generation, bits, packet, integer) => {
  const ractor = knownEndpoint(cell) as RactorHandle | undefined;
  if (ractor?.generation !== generation || ractor.outcome !== null) return discard(packet);
  const value = packet !== null || bits & NO_VALUE ? undefined : bits & INTEGER ? integer : UNCOPIED;
  const outcome = new Outcome(bits & ENDING_BITS, packet, value);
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

// What becomes of Ractors and ports when a worker is gone.

function ownedRactors(): RactorHandle[] {
  return ownedHandles
    .values()
    .filter((handle) => handle instanceof RactorHandle && handle.cell !== MAIN_CELL) as RactorHandle[];
}

function lostError({ worker, hadStarted, cause }: NodeLoss): WorkerLostError {
  const why = cause instanceof Error ? `: ${cause.message}` : '';
  return new WorkerLostError(`worker ${worker} ${hadStarted ? 'died' : 'could not start'}${why}`, { cause });
}

/** For the main thread: takes over the cells that a dead node kept. */
function inherit(node: number, error: WorkerLostError): void {
  for (let cell = cells.FIRST_CELL, end = cellsEnd(); cell < end; cell++) {
    if (cellWords[cell * CELL_WORDS + cells.CELL_OWNER] !== node) continue;
    if (cellWords[cell * CELL_WORDS + cells.FLAGS] & CellFlag.Ractor) {
      inheritRactor(adoptEndpoint(cell, RactorHandle.at), error);
    } else {
      setFlags(cell, CellFlag.Closed);
      adoptEndpoint(cell, PortHandle.at).freeCellIfUnused();
    }
  }
}

function inheritRactor(ractor: RactorHandle, error: WorkerLostError): void {
  if (ractor.outcome !== null) return ractor.freeCellIfUnused();
  const { cell, place } = ractor;
  ractor.countAsLive();
  if (flagsOf(cell) & CellFlag.Killed || stateOf(place) === WITHDRAWN) ractor.settle(new Outcome(Ending.Killed, null));
  // Its outcome went to the dead node.
  else if (hasEnded(cell)) ractor.settle(new Outcome(Ending.Lost, null, error));
  else if (stateOf(place) !== STARTED) sendTo(nodeOf(place), Kind.Offer, cell, ractor.generation, place);
}

function settleStranded(loss: NodeLoss, error: WorkerLostError, node: number): void {
  let unobserved = 0;
  for (const ractor of ownedRactors()) {
    if (ractor.outcome !== null) continue;
    // Another dead node's own notice is still to come, with its last messages, unless this is the main thread.
    const home = nodeOf(ractor.place);
    if (home !== node && (!isMainNode || isAlive(home))) continue;
    if (loss.how === 'terminated' || flagsOf(ractor.cell) & CellFlag.KillRequested) {
      ractor.settle(new Outcome(Ending.Killed, null));
    } else if (!(loss.hadStarted && ractor.offer?.moveOn())) {
      if (!ractor.hasAudience) unobserved++;
      ractor.settle(new Outcome(Ending.Lost, null, error));
    }
  }
  if (unobserved > 0) warn(`${unobserved} Ractor(s) failed, and nobody is waiting for them:\n${inspect(error)}`);
}

export function settleRactorsOf(node: number, loss: NodeLoss): void {
  const error = lostError(loss);
  if (isMainNode) inherit(node, error);
  settleStranded(loss, error, node);
  for (const [ractor, route] of watching) {
    if (!route.includes(node) || ractor.isOwnedHere) continue;
    const cellOwner = (route[0] = route[1] = ownerOfCell(ractor.cell));
    sendTo(cellOwner, Kind.Watch, ractor.cell, ractor.generation, -1, null, selfNode);
  }
}

export function killOwnedRactors(): void {
  for (const ractor of ownedRactors()) ractor.kill();
}

/** For a dedicated worker that has run dry: whether it can end, and if so, hands on what others still need. */
export function prepareToRetire(): boolean {
  if (nodes.loadOf(selfNode) !== 0 || nodeWords[selfBase + nodes.SPAWNED] !== 0) return false;
  if ([...watching.keys()].some((ractor) => ractor.isAwaited)) return false;
  for (const ractor of ownedRactors()) ractor.sendOutcome(MAIN_NODE, Kind.HandOverOutcome);
  return true;
}
