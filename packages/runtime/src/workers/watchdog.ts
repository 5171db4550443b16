// The main thread looks in on active workers, to warn of one that is stuck and to end one that ignores a kill.
// It wakes no worker that rests in libuv, so it cannot hide a lost wake-up.
import { setTimeout } from 'node:timers';
import { now } from '../clock.js';
import { inEmptyContext } from '../core/context.js';
import { workersAnchor } from '../core/doorbell.js';
import { reportStuck } from '../core/heartbeat.js';
import type { MessageHandler } from '../links/records.js';
import { bellOf, markLeaving, markPassive, ringBell } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { settings } from '../settings/values.js';
import { stageOf } from './membership.js';
import { reviewActivity, type Supervised, supervised, terminateWorker } from './supervisor.js';

const { nodeWords, nodeBase } = nodes;

/** How long a dedicated worker may go without a safepoint, once its Ractor is killed. */
const EVICT_AFTER_MS = 200;

interface Sighting {
  heartbeat: number;
  idleMs: number;
  /** When it was last seen to have moved. */
  since: number;
}

const sightings = new WeakMap<Supervised, Sighting>();
const evicting = new Set<number>();
let timer: NodeJS.Timeout | null = null;

/** For how long the worker has neither reached the scheduler nor rested in libuv. */
function motionlessFor(node: number, record: Supervised, time: number): number {
  const heartbeat = Atomics.load(nodeWords, nodeBase(node) + nodes.HEARTBEAT);
  const idleMs = record.worker?.performance.eventLoopUtilization().idle ?? 0;
  const last = sightings.get(record);
  if (last?.heartbeat === heartbeat && last.idleMs === idleMs && stageOf(node) === nodes.Stage.Running) {
    // It may only be busy with Node's own callbacks, and then it answers this.
    ringBell(bellOf(node), false);
    return time - last.since;
  }
  sightings.set(record, { heartbeat, idleMs, since: time });
  return 0;
}

/** For what can wait until the next look, and so needs no timer of its own. */
export const watchdogHooks = { onLook(): void {} };

function look(): void {
  const time = now();
  timer = null;
  for (const node of evicting)
    if (!supervised.has(node) || nodeWords[nodeBase(node) + nodes.LOAD] === 0) evicting.delete(node);
  for (const [node, record] of supervised) {
    const ms = motionlessFor(node, record, time);
    if (evicting.has(node) && ms >= EVICT_AFTER_MS) void terminateWorker(node);
    else if (!record.isTerminating) reportStuck(node, ms);
    // A daemon must not keep the process alive, even by never letting its worker say so.
    if (ms >= Math.min(settings.stuckAfter, 1000) && nodeWords[nodeBase(node) + nodes.IN_TURN] === nodes.DAEMON_TURN) {
      markLeaving(bellOf(node));
      if (markPassive(bellOf(node))) reviewActivity();
    }
  }
  watchdogHooks.onLook();
  if (workersAnchor.isOn) watchWorkers();
}

/** Keeps looking for as long as any worker is active. */
export function watchWorkers(): void {
  const period = evicting.size > 0 ? EVICT_AFTER_MS / 4 : Math.min(Math.max(settings.stuckAfter / 4, 5), 250);
  timer ??= inEmptyContext((delay) => setTimeout(look, delay).unref(), period);
}

export const receiveEvict: MessageHandler = (_from, node) => {
  evicting.add(node);
  watchWorkers();
};
