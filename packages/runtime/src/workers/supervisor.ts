// The main thread's part: it creates every worker, since a worker would die with its parent, and recovers from its end.
import { setImmediate } from '../real-timers.js';
import { MessageChannel, receiveMessageOnPort, type Worker } from 'node:worker_threads';
import { callNode, standingCalls, startedNodes } from '../calls/node-calls.js';
import { pack, packError } from '../codec/pack.js';
import { unpack } from '../codec/unpack.js';
import { workersAnchor } from '../core/doorbell.js';
import { requestTick } from '../core/loop.js';
import { inEmptyContext } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { acceptIntroduction, type Introduction, type Switchboard } from '../links/channels.js';
import { restLinks, sendTo } from '../links/links.js';
import { drainLinks, startLinks } from '../links/polling.js';
import { Kind, type MessageHandler } from '../links/records.js';
import { areWorkersPassive, bellOf } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { liveWorkers, type NodeLoss } from '../memory/nodes.js';
import { allRegions } from '../memory/regions.js';
import { gateOfNode } from '../memory/termination.js';
import { releaseOutputOf, shareMainOutput } from '../output/streams.js';
import { adoptSettings, lockPlacement, type Settings, settings } from '../settings/values.js';
import { launchWorker, type WorkerSetup } from './launch.js';
import { handleNodeLost, isDedicated, stageOf, unseat, workerNumberOf } from './membership.js';

const { nodeWords, nodeBase, isAlive, MAIN_NODE, Stage } = nodes;

/** The first workers get channels to each other at the start, so that they need nothing more of the main thread. */
const PREWIRED_WORKERS = 8;

export class Supervised {
  readonly channel = new MessageChannel();
  worker: Worker | null = null;
  isTerminating = false;
  error: unknown = undefined;
  /** Why it is being ended, if that is a loss to its Ractors and no kill. */
  cause: Error | null = null;
  readonly whenGone: (() => void)[] = [];

  constructor() {
    this.channel.port1.on('message', route).unref();
  }
}

export const supervised = new Map<number, Supervised>();

function recordOf(node: number): Supervised {
  const record = supervised.get(node) ?? inEmptyContext(() => new Supervised(), undefined);
  supervised.set(node, record);
  return record;
}

function route(introduction: Introduction): void {
  const { to, port } = introduction;
  if (to === MAIN_NODE) acceptIntroduction(introduction);
  else if (isAlive(to)) recordOf(to).channel.port1.postMessage(introduction, [port]);
  else port.close();
}

function drainControlPort(node: number): void {
  const port = supervised.get(node)?.channel.port1;
  for (let received; port && (received = receiveMessageOnPort(port));) route(received.message as Introduction);
}

function prewire(node: number): void {
  for (const peer of startedNodes) {
    if (isDedicated(peer) || workerNumberOf(peer) >= PREWIRED_WORKERS) continue;
    const { port1, port2 } = new MessageChannel();
    route({ from: peer, to: node, port: port1, isDuplex: true });
    route({ from: node, to: peer, port: port2, isDuplex: true });
  }
}

function startWorker(node: number, setup: WorkerSetup | undefined): void {
  const record = recordOf(node);
  const calls = [...standingCalls.values()];
  lockPlacement(true);
  Atomics.store(nodeWords, nodeBase(node) + nodes.STAGE, Stage.Booting);
  try {
    record.worker = launchWorker({ regions: allRegions(), node, native: false, settings, calls }, setup);
  } catch (error) {
    workersAnchor.set(true);
    record.error = error;
    return void setImmediate(removeWorker, node, 1);
  }
  // The rest is done while the worker boots. It does nothing of ours until it has its control port.
  shareMainOutput();
  if (!isDedicated(node) && workerNumberOf(node) < PREWIRED_WORKERS) prewire(node);
  startedNodes.add(node);
  workersAnchor.set(true);
  // Not with the boot data: a thread that a preloaded module starts would fail to inherit a port.
  record.worker.postMessage(record.channel.port2, [record.channel.port2]);
  nodeWords[nodeBase(node) + nodes.THREAD_ID] = record.worker.threadId;
  guardTermination(record.worker, node);
  if (record.isTerminating) void record.worker.terminate();
  record.worker
    .on('error', (error) => (record.error = error))
    .on('exit', (code) => removeWorker(node, code))
    .unref();
}

/** On the object itself, since a program can get hold of it through the 'worker' event of `process`. */
function guardTermination(worker: Worker, node: number): void {
  const terminate = worker.terminate.bind(worker);
  worker.terminate = () => {
    if (isAlive(node)) gateOfNode(node).close();
    return terminate();
  };
}

/** Ends a worker wherever it is. Resolves once every node has been told. */
export function terminateWorker(node: number): Promise<void> {
  const record = supervised.get(node);
  if (record === undefined) return Promise.resolve();
  if (!record.isTerminating) void record.worker?.terminate();
  record.isTerminating = true;
  return new Promise((resolve) => record.whenGone.push(resolve));
}

function describeLoss(node: number, record: Supervised, code: number): NodeLoss {
  const how =
    record.cause !== null
      ? 'crashed'
      : record.isTerminating
        ? 'terminated'
        : nodeWords[nodeBase(node) + nodes.RETIRING] === 1
          ? 'retired'
          : 'crashed';
  const error = record.cause ?? record.error ?? new Error(`the worker's thread exited with code ${code}`);
  const cause = how === 'crashed' ? unpack(packError(error), scheduler.resident) : undefined;
  return { how, hadStarted: stageOf(node) === Stage.Running, worker: workerNumberOf(node), cause };
}

function removeWorker(node: number, code: number): void {
  const record = recordOf(node);
  const base = nodeBase(node);
  const loss = describeLoss(node, record, code);
  if (loss.how === 'crashed' && !loss.hadStarted && !isDedicated(node)) nodeWords[nodes.FAILED_BOOTS]++;
  if (record.worker !== null) releaseOutputOf(nodeWords[base + nodes.THREAD_ID]);
  Atomics.store(nodeWords, base + nodes.OCCUPANT, -1);
  unseat(node);
  drainControlPort(node);
  record.channel.port1.close();
  supervised.delete(node);
  startedNodes.delete(node);
  for (const worker of liveWorkers()) {
    sendTo(worker, Kind.NodeLost, node, 0, 0, pack(loss));
    // It may have died between clearing a sleeper's flag and waking it.
    Atomics.notify(nodeWords, bellOf(worker));
  }
  handleNodeLost(node, loss);
  Atomics.store(nodeWords, base + nodes.OCCUPANT, 0);
  if (loss.how !== 'retired') startUnrequested();
  reviewActivity();
  requestTick();
  for (const resolve of record.whenGone) resolve();
}

/** A node that died just after claiming a worker never asked for it, and others may be waiting for that worker. */
function startUnrequested(): void {
  for (const node of liveWorkers()) {
    const isOrphan = stageOf(node) === Stage.Requested && !isAlive(nodeWords[nodeBase(node) + nodes.CLAIMER]);
    if (!isOrphan || !isAlive(node)) continue;
    if (isDedicated(node)) removeWorker(node, 1);
    else startWorker(node, undefined);
  }
}

export function reviewActivity(): void {
  const arePassive = areWorkersPassive();
  // What they sent before turning passive may still be unread, on another link than the one that told of it.
  if (arePassive && workersAnchor.isOn) inEmptyContext(setImmediate, drainLinks);
  workersAnchor.set(!arePassive);
  if (arePassive) restLinks();
}

export const mainSwitchboard: Switchboard = { route, drain: drainControlPort };
export const receiveStartWorker: MessageHandler = (_from, node, isSurplus, _c, packet) => {
  const setup = (packet ? unpack(packet, scheduler.resident) : undefined) as WorkerSetup | undefined;
  startLinks();
  if (!isAlive(node) || stageOf(node) !== Stage.Requested) return;
  if (!isSurplus) return inEmptyContext(() => startWorker(node, setup), undefined);
  nodeWords[nodeBase(node) + nodes.RETIRING] = 1;
  removeWorker(node, 0);
};
export function passSettingsOn({ timeslice, stuckAfter }: Settings): void {
  // A worker that dies meanwhile needs them no more.
  for (const node of startedNodes) callNode(node, adoptSettings, { timeslice, stuckAfter }).catch(() => {});
}
