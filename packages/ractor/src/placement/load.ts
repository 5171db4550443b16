// How much each worker has to do, and which should get the next Ractor.
import { coarseAge, settings } from '#runtime:basics';
import { nodes } from '#runtime:memory';
import { runQueue, scheduler } from '#runtime:scheduler';
import { needSharedWorker, sharedWorker, workerNumberOf } from '#runtime:workers';

const { nodeWords, nodeBase, selfNode, MAIN_NODE, backlogOf, loadOf } = nodes;

/** With more workers than this, a spawn looks only at some. */
const WORKERS_COMPARED = 8;
/** A worker that has run without a pause for this long is not about to start anything at once. */
export const BUSY_MS = 1;
const STUCK_SCORE = 2 ** 29;

const search = { best: 0, cursor: 0 };

const isMainShared = (): boolean => settings.mnThreads > 0;

/** The node of worker `index`, or -1 if it has not been started. */
export const existingWorker = (index: number): number =>
  index === 0 && isMainShared() ? MAIN_NODE : sharedWorker(index);
export const needWorker = (index: number): number =>
  index === 0 && isMainShared() ? MAIN_NODE : needSharedWorker(index);

/** As `ractor.worker` shows it. */
export const workerIdOf = (node: number): number =>
  node !== MAIN_NODE ? workerNumberOf(node) : isMainShared() ? 0 : -1;

export const isStuck = (node: number): boolean => nodeWords[nodeBase(node) + nodes.STUCK] !== 0;

export function busyFor(node: number, time: number): number {
  const since = nodeWords[nodeBase(node) + nodes.BUSY_SINCE];
  return since === 0 ? 0 : coarseAge(since, time);
}

export function addLoad(node: number, load: number, backlog: number): void {
  const base = nodeBase(node);
  if (node === selfNode) {
    nodeWords[base + nodes.OWN_LOAD] += load;
    nodeWords[base + nodes.OWN_BACKLOG] += backlog;
  } else if (nodes.isAlive(node)) {
    if (load !== 0) Atomics.add(nodeWords, base + nodes.LOAD, load);
    if (backlog !== 0) Atomics.add(nodeWords, base + nodes.BACKLOG, backlog);
  }
}

/**
 * A Ractor of this node has ended. If no other is due, the node says so before anyone hears of the end: whoever does may
 * spawn at once, and would avoid this worker for work that is over.
 */
export function dropLoad(): void {
  addLoad(selfNode, -1, 0);
  if (runQueue.size > 0 || backlogOf(selfNode) > 0) return;
  nodeWords[nodes.selfBase + nodes.BUSY_SINCE] = 0;
  scheduler.isBusy = false;
}

function scoreOf(node: number, time: number, slack: number): number {
  const load = loadOf(node);
  if (node === selfNode) return load;
  if (isStuck(node)) return STUCK_SCORE + load;
  if (load === 0 || busyFor(node, time) <= 2 * BUSY_MS) return load;
  return load + (load >> 2) + 8 + (backlogOf(node) > 0 ? slack : 0);
}

/** The worker that `chooseWorker` gave last, or -1 if it is gone. */
export const lastChoice = (): number => existingWorker(search.best % settings.maxCpu);

/** This worker in place of `chosen`, if that is as even but for the spawner itself. */
export function preferHome(chosen: number): number {
  const index = workerIdOf(selfNode);
  const isShared = index >= 0 && index < settings.maxCpu && existingWorker(index) === selfNode;
  return isShared && loadOf(selfNode) <= loadOf(chosen) + 1 ? selfNode : chosen;
}

/**
 * The worker with the fewest Ractors, which spreads long-lived ones. Another starts only when all have some. A busy one
 * that has Ractors still to start counts as having `slack` more.
 */
export function chooseWorker(time: number, slack = 0): number {
  const count = settings.maxCpu;
  let best = -1;
  let bestScore = Infinity;
  let vacant = -1;
  for (
    let looked = 0;
    looked <= Math.min(count, WORKERS_COMPARED) || (bestScore >= STUCK_SCORE && looked <= count);
    looked++
  ) {
    // The last choice comes first: if it is free again, it is also still awake.
    const index = (looked === 0 ? search.best : (search.cursor = (search.cursor + 1) % count)) % count;
    const node = existingWorker(index);
    const score = node < 0 ? Infinity : scoreOf(node, time, slack);
    if (node < 0 && (vacant < 0 || index < vacant)) vacant = index;
    if (score < bestScore) {
      best = index;
      bestScore = score;
    }
    if (score <= 0) break;
  }
  search.best = bestScore > 0 && vacant >= 0 ? vacant : best;
  return needWorker(search.best);
}

const isRunning = (node: number): boolean => nodeWords[nodeBase(node) + nodes.STAGE] === nodes.Stage.Running;

/** A running shared worker other than `node` that `suits`, or -1. The search starts from a different one each time. */
export function otherWorker(node: number, suits?: (other: number) => boolean): number {
  const count = settings.maxCpu;
  const first = (search.cursor = (search.cursor + 1) % count);
  for (let i = 0; i < count; i++) {
    const other = existingWorker((first + i) % count);
    if (other >= 0 && other !== node && isRunning(other) && (suits === undefined || suits(other))) return other;
  }
  return -1;
}

export function isIdle(node: number): boolean {
  if (isStuck(node) || backlogOf(node) > 0) return false;
  return nodeWords[nodeBase(node) + nodes.BUSY_SINCE] === 0 || loadOf(node) === 0;
}
