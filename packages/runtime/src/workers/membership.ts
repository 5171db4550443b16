// How nodes come and go, as every node sees it. Any node may ask for a worker; the main thread starts it.
import { keep } from '../codec/ownership.js';
import { pack } from '../codec/pack.js';
import { unpack } from '../codec/unpack.js';
import { scheduler } from '../core/state.js';
import { RactorError } from '../errors.js';
import { closeLinks, sendTo } from '../links/links.js';
import { startLinks } from '../links/polling.js';
import { Kind, type MessageHandler } from '../links/records.js';
import { checkRoomForWorker, findRings, freeRing } from '../links/ring-arena.js';
import { releaseUndelivered } from '../memory/ledger.js';
import * as nodes from '../memory/nodes.js';
import type { NodeLoss } from '../memory/nodes.js';
import { settings } from '../settings/values.js';
import type { WorkerSetup } from './launch.js';

const { nodeWords, nodeBase, MAX_NODES, OCCUPANT, Tenancy } = nodes;
/** A node id must fit the place word of a cell. */
const OCCUPANTS_MASK = (1 << 12) - 1;

type NodeLostListener = (node: number, loss: NodeLoss) => void;

const lostListeners: NodeLostListener[] = [];

/** Calls `listener` on this node for each worker that has stopped for good, after all its messages are handled. */
export function onNodeLost(listener: NodeLostListener): void {
  lostListeners.push(listener);
}

export function handleNodeLost(node: number, loss: NodeLoss): void {
  closeLinks(node);
  // A survivor sees to its own rings with a dead node. Those of one that died before it had done so are left.
  const isAbandoned = (from: number, to: number): boolean =>
    (from === node && !nodes.isAlive(to)) || (to === node && !nodes.isAlive(from));
  if (nodes.isMainNode) findRings(isAbandoned).forEach(freeRing);
  releaseUndelivered(nodes.osThreadOfNode(node));
  for (const listener of lostListeners) listener(node, loss);
}

export const receiveNodeLost: MessageHandler = (_from, node, _b, _c, packet) => {
  handleNodeLost(node, unpack(packet!, scheduler.resident) as NodeLoss);
};

function claimSlot(): number {
  for (let slot = 1; slot < MAX_NODES; slot++) {
    const at = nodeBase(slot) + OCCUPANT;
    if (nodeWords[at] === 0 && Atomics.compareExchange(nodeWords, at, 0, -1) === 0) return slot;
  }
  throw new RactorError(
    `the limit of ${MAX_NODES - 1} workers is reached: let dedicated Ractors end, or share workers`,
  );
}

/** Makes a node that can be sent to at once, although its worker has yet to be asked for. */
function claimNode(workerNumber: number, tenancy: number, seat = -1): number {
  checkRoomForWorker();
  const slot = claimSlot();
  const base = nodeBase(slot);
  const [occupants, freeCell, freeCells] = [nodes.OCCUPANTS, nodes.FREE_CELL, nodes.FREE_CELLS].map(
    (at) => nodeWords[base + at],
  );
  nodeWords.fill(0, base + 1, base + nodes.RECORD_WORDS);
  nodeWords[base + nodes.OCCUPANTS] = occupants + 1;
  nodeWords[base + nodes.FREE_CELL] = freeCell;
  nodeWords[base + nodes.FREE_CELLS] = freeCells;
  nodeWords[base + nodes.WORKER_NUMBER] = workerNumber;
  nodeWords[base + nodes.CLAIMER] = nodes.selfNode;
  nodeWords[base + nodes.DEDICATED] = tenancy;
  nodeWords[base + nodes.SEAT] = seat;
  // It counts its Ractor from the start, so that it cannot retire before the offer comes.
  nodeWords[base + nodes.LOAD] = tenancy === Tenancy.Shared ? 0 : 1;
  nodeWords[base + nodes.STAGE] = nodes.Stage.Requested;
  for (let used = 0; used <= slot;) {
    used = Atomics.compareExchange(nodeWords, nodes.SLOTS_USED, used, slot + 1);
  }
  const node = (occupants & OCCUPANTS_MASK) * MAX_NODES + slot;
  Atomics.store(nodeWords, base + OCCUPANT, node + 1);
  Atomics.add(nodeWords, nodes.ACTIVATIONS, 1);
  return node;
}

function requestStart(node: number, setup: WorkerSetup | undefined): void {
  startLinks();
  sendTo(nodes.MAIN_NODE, Kind.StartWorker, node, 0, 0, keep(pack(setup)));
}

/** The node of shared worker `index`, or -1 if it is not there. */
export function sharedWorker(index: number): number {
  const node = nodeWords[nodes.SHARED_WORKERS + index];
  // Plain reads: a worker may die just after any answer.
  return node !== 0 && nodeWords[nodeBase(node) + OCCUPANT] === node + 1 ? node : -1;
}

/** The seats from N up are for pools' long calls. Their workers are numbered as dedicated ones are. */
export function needSharedWorker(index: number): number {
  const known = Atomics.load(nodeWords, nodes.SHARED_WORKERS + index);
  if (known !== 0 && nodes.isAlive(known)) return known;
  const node = claimNode(index < settings.maxCpu ? index : nextExtraNumber(), Tenancy.Shared, index);
  const isFirst = Atomics.compareExchange(nodeWords, nodes.SHARED_WORKERS + index, known, node) === known;
  if (isFirst) requestStart(node, undefined);
  else sendTo(nodes.MAIN_NODE, Kind.StartWorker, node, 1);
  return isFirst ? node : needSharedWorker(index);
}

const nextExtraNumber = (): number => settings.maxCpu + Atomics.add(nodeWords, nodes.DEDICATED_WORKERS, 1);

/** Dedicated workers are numbered from N up. */
export function startDedicatedWorker(setup: WorkerSetup | undefined, managed: boolean): number {
  const node = claimNode(nextExtraNumber(), managed ? Tenancy.Managed : Tenancy.Dedicated);
  requestStart(node, setup);
  return node;
}

export const stageOf = (node: number): number => Atomics.load(nodeWords, nodeBase(node) + nodes.STAGE);
export const workerNumberOf = (node: number): number => nodeWords[nodeBase(node) + nodes.WORKER_NUMBER];
export const isDedicated = (node: number): boolean => nodeWords[nodeBase(node) + nodes.DEDICATED] !== Tenancy.Shared;
export const isManaged = (node: number): boolean => nodeWords[nodeBase(node) + nodes.DEDICATED] === Tenancy.Managed;
export const isSetAside = (node: number): boolean => nodeWords[nodeBase(node) + nodes.SET_ASIDE] !== nodes.Aside.No;

/** Takes a shared worker out of its seat, so that the next to need that seat starts another. */
export function unseat(node: number): void {
  const seat = nodeWords[nodeBase(node) + nodes.SEAT];
  if (seat >= 0) Atomics.compareExchange(nodeWords, nodes.SHARED_WORKERS + seat, node, 0);
}

/** False if another has taken its seat. */
export function reseat(node: number): boolean {
  const seat = nodeWords[nodeBase(node) + nodes.SEAT];
  return seat < 0 || Atomics.compareExchange(nodeWords, nodes.SHARED_WORKERS + seat, 0, node) === 0;
}
