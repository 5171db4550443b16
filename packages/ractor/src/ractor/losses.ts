// What becomes of Ractors and ports when a worker is gone.
import { inspect } from 'node:util';
import {
  CELL_OWNER,
  CELL_WORDS,
  CellFlag,
  cellsEnd,
  cellWords,
  Ending,
  FIRST_CELL,
  FLAGS,
  flagsOf,
  isAlive,
  isMainNode,
  Kind,
  LOAD,
  MAIN_CELL,
  MAIN_NODE,
  type NodeLoss,
  nodeWords,
  ownerOfCell,
  selfBase,
  selfNode,
  sendTo,
  setFlags,
  SPAWNED,
  warn,
  WorkerLostError,
} from '#runtime';
import { nodeOf, STARTED, stateOf, WITHDRAWN } from '../placement/claim.js';
import { adoptEndpoint, ownedHandles } from '../placement/endpoint.js';
import { PortHandle } from '../port/port.js';
import { hasEnded, Outcome } from './outcome.js';
import { RactorHandle, watching } from './ractor-handle.js';

function ownedRactors(): RactorHandle[] {
  return [...ownedHandles.values()].filter(
    (handle) => handle instanceof RactorHandle && handle.cell !== MAIN_CELL,
  ) as RactorHandle[];
}

function lostError({ worker, hadStarted, cause }: NodeLoss): WorkerLostError {
  const why = cause instanceof Error ? `: ${cause.message}` : '';
  return new WorkerLostError(`worker ${worker} ${hadStarted ? 'died' : 'could not start'}${why}`, { cause });
}

/** For the main thread: takes over the cells that a dead node kept. */
function inherit(node: number, error: WorkerLostError): void {
  for (let cell = FIRST_CELL, end = cellsEnd(); cell < end; cell++) {
    if (cellWords[cell * CELL_WORDS + CELL_OWNER] !== node) continue;
    if (cellWords[cell * CELL_WORDS + FLAGS] & CellFlag.Ractor) {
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
  if (Atomics.load(nodeWords, selfBase + LOAD) !== 0 || nodeWords[selfBase + SPAWNED] !== 0) return false;
  if ([...watching.keys()].some((ractor) => ractor.isAwaited)) return false;
  for (const ractor of ownedRactors()) ractor.sendOutcome(MAIN_NODE, Kind.HandOverOutcome);
  return true;
}
