// A worker that a cancelled call still holds after `stuckAfter` is set aside. Nothing can stop such a call but the end of
// its worker, which would take its neighbours too. So it first gets time to return, while a spare does its work.
import { CALL_IDS, pendingCall } from '../calls/call.js';
import { callNode } from '../calls/node-calls.js';
import { now } from '../clock.js';
import { ringDoorbell } from '../core/doorbell.js';
import { patience } from '../core/heartbeat.js';
import { bellOf } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import { settings } from '../settings/values.js';
import type { Holder } from './holder.js';
import { reseat, unseat } from './membership.js';
import { askWorker } from './node-threads.js';
import { reviewActivity, supervised, terminateWorker } from './supervisor.js';

const { nodeWords, nodeBase, Aside } = nodes;

const LONGEST_HOLD_MS = 30_000;
const ANSWER_WITHIN_MS = 250;

interface Held {
  since: number;
  call: string;
  stack: string;
}

/** On the main thread, oldest first. */
export const heldWorkers = new Map<number, Held>();

const listeners: ((node: number) => void)[] = [];

/** Calls `listener` on this node for each worker that is set aside, to take back what has not started there. */
export function onSetAside(listener: (node: number) => void): void {
  listeners.push(listener);
}

export function noteSetAside(node: number): void {
  for (const listener of listeners) listener(node);
}

/** On the caller's node: what the call is, if it was cancelled `stuckAfter` ago or more. */
export function describeIfOverdue(id: number): string | null {
  const call = pendingCall(id);
  const isOverdue = call !== null && call.cancelledAt !== 0 && now() - call.cancelledAt >= patience();
  return isOverdue ? call.describe() : null;
}

async function describeIfCancelled({ callKey, isCancelled, culprit }: Holder): Promise<string | null> {
  const [caller, id] = [Math.floor(callKey / CALL_IDS), callKey % CALL_IDS];
  if (!nodes.isAlive(caller)) return culprit;
  const call =
    caller === nodes.MAIN_NODE
      ? describeIfOverdue(id)
      : await askWorker(caller, describeIfOverdue, id, ANSWER_WITHIN_MS);
  return call ?? (isCancelled ? culprit : null);
}

/** `heartbeat` is the worker's when `holder` was found. */
export async function setAsideIfCancelled(node: number, holder: Holder, heartbeat: number): Promise<void> {
  if (holder.callKey === 0 || heldWorkers.has(node)) return;
  const call = await describeIfCancelled(holder);
  if (call === null || !nodes.isAlive(node) || nodeWords[nodeBase(node) + nodes.HEARTBEAT] !== heartbeat) return;
  heldWorkers.set(node, { since: now(), call, stack: holder.stack });
  Atomics.store(nodeWords, nodeBase(node) + nodes.SET_ASIDE, Aside.Held);
  unseat(node);
  for (const other of nodes.liveWorkers()) if (other !== node) callNode(other, noteSetAside, node).catch(() => {});
  noteSetAside(node);
  reviewHeld();
  reviewActivity();
}

/** For a worker that moves. Without its seat it ends when its last Ractor does. */
export function takeBack(node: number): void {
  if (!heldWorkers.delete(node)) return;
  Atomics.store(nodeWords, nodeBase(node) + nodes.SET_ASIDE, reseat(node) ? Aside.No : Aside.Returned);
  // It may have run dry already, before it could know that.
  ringDoorbell(node, bellOf(node), true);
  reviewActivity();
}

function endHeld(node: number, when: string): Promise<void> {
  const { call, stack } = heldWorkers.get(node) as Held;
  const record = supervised.get(node);
  heldWorkers.delete(node);
  const cause = new Error(`${call} was cancelled, but still held the worker ${when}, so the worker was ended`);
  if (record !== undefined) record.cause = Object.assign(cause, { stack: `${cause}${stack}` });
  return terminateWorker(node);
}

export function endHeldAtExit(afterMs: number): Promise<unknown> {
  const seconds = afterMs / 1000;
  for (const [node, { call, stack }] of heldWorkers) {
    // Any Ractor there but a pool's runner fails with the cause.
    if (nodeWords[nodeBase(node) + nodes.HOSTED] > 0) continue;
    warn(
      `${call} was cancelled, but held up the program's exit for ${seconds} s. To stop such code at once, give its ` +
        `pool { dedicated: true }, or make it a generator and start the program with "manycore run".${stack}`,
    );
  }
  return Promise.all([...heldWorkers.keys()].map((node) => endHeld(node, `${seconds} s into the program's exit`)));
}

export function reviewHeld(): void {
  for (const node of heldWorkers.keys()) if (!supervised.has(node)) heldWorkers.delete(node);
  for (const [node, { since }] of heldWorkers) {
    if (heldWorkers.size > settings.maxCpu) void endHeld(node, `when more than ${settings.maxCpu} workers were held`);
    else if (now() - since >= LONGEST_HOLD_MS) void endHeld(node, `after ${LONGEST_HOLD_MS / 1000} s`);
  }
}
