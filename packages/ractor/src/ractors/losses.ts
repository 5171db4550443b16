// What becomes of Ractors and ports when a worker is gone.
import { inspect } from 'node:util';
import { keeperOf, Kind, type NodeLoss, onNodeLost, onShutdown, sendTo, warn, WorkerLostError } from '#runtime';
import { cellsEnd } from '#runtime/memory/cell-pool';
import {
  CELL_WORDS,
  CellFlag,
  cellWords,
  FIRST_CELL,
  FLAGS,
  flagsOf,
  KEEPER,
  MAIN_CELL,
  setFlags,
} from '#runtime/memory/cells';
import { isAlive, isMainNode, LOAD, MAIN_NODE, nodeWords, selfBase, selfNode, SPAWNED } from '#runtime/memory/nodes';
import { adoptEndpoint, kept } from '../handles/endpoint.js';
import { nodeOf, STARTED, stateOf, WITHDRAWN } from '../placement/claim.js';
import { PortHandle } from '../ports/port-handle.js';
import { hasEnded } from './endings.js';
import { Ending, Outcome } from './outcome.js';
import { RactorHandle, watching } from './ractor-handle.js';

function keptRactors(): RactorHandle[] {
  return [...kept.values()].filter(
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
    if (cellWords[cell * CELL_WORDS + KEEPER] !== node) continue;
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
  for (const ractor of keptRactors()) {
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

onNodeLost((node, loss) => {
  const error = lostError(loss);
  if (isMainNode) inherit(node, error);
  settleStranded(loss, error, node);
  for (const [ractor, route] of watching) {
    if (!route.includes(node) || ractor.isKeptHere) continue;
    const keeper = (route[0] = route[1] = keeperOf(ractor.cell));
    sendTo(keeper, Kind.Watch, ractor.cell, ractor.generation, -1, null, selfNode);
  }
});

onShutdown(() => {
  for (const ractor of keptRactors()) ractor.kill();
});

/** For a dedicated worker that has run dry: whether it can end, and if so, hands on what others still need. */
export function prepareToRetire(): boolean {
  if (Atomics.load(nodeWords, selfBase + LOAD) !== 0 || nodeWords[selfBase + SPAWNED] !== 0) return false;
  if ([...watching.keys()].some((ractor) => ractor.isAwaited)) return false;
  for (const ractor of keptRactors()) ractor.sendOutcome(MAIN_NODE, Kind.Bequeath);
  return true;
}
