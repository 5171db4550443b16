// The main thread looks in on active workers: to warn of one that is stuck, to set aside one that a cancelled call
// holds, and to end one that ignores a kill. It wakes no worker that rests in libuv, so it cannot hide a lost wake-up.
import { now } from '../clock.js';
import { workersAnchor } from '../core/doorbell.js';
import { patience } from '../core/heartbeat.js';
import { inEmptyContext } from '../core/context.js';
import type { MessageHandler } from '../links/records.js';
import { bellOf, markLeaving, markPassive, ringBell } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { noticeHost } from '../output/host.js';
import { type RealTimer, setTimeout } from '../real-timers.js';
import { settings } from '../settings/values.js';
import { findHolder, type Holder, isWorthWarning, markStuck, warnOfHolder } from './holder.js';
import { stageOf } from './membership.js';
import { heldWorkers, reviewHeld, setAsideIfCancelled, takeBack } from './set-aside.js';
import { reviewActivity, type Supervised, supervised, terminateWorker } from './supervisor.js';

const { nodeWords, nodeBase } = nodes;

/** How long a dedicated worker may go without a safepoint, once its Ractor is killed. */
const EVICT_AFTER_MS = 200;

/** A worker as it was when it was last seen to have moved, and what has been learnt since. */
class Sighting {
  holder: Holder | null = null;
  /** When `holder` was found. */
  foundAt = 0;
  isBeingExamined = false;
  hasWarned = false;

  constructor(
    readonly heartbeat: number,
    readonly idleMs: number,
    readonly since: number,
  ) {}
}

const sightings = new WeakMap<Supervised, Sighting>();
const evicting = new Set<number>();
let timer: RealTimer | null = null;

/** A new one if the worker has reached the scheduler, or rested in libuv. */
function sight(node: number, record: Supervised, time: number): Sighting {
  const heartbeat = Atomics.load(nodeWords, nodeBase(node) + nodes.HEARTBEAT);
  // Bun has no such reading, and prints an error for the attempt.
  const idleMs = process.versions['bun'] ? 0 : (record.worker?.performance.eventLoopUtilization().idle ?? 0);
  let sighting = sightings.get(record);
  if (sighting?.heartbeat === heartbeat && sighting.idleMs === idleMs && stageOf(node) === nodes.Stage.Running) {
    // It may only be busy with Node's own callbacks, and then it answers this.
    ringBell(bellOf(node), false);
  } else {
    sightings.set(record, (sighting = new Sighting(heartbeat, idleMs, time)));
    takeBack(node);
  }
  return sighting;
}

/** For a worker that is stuck. A call that delays nobody now may do so later, so that is asked again. */
async function examine(node: number, sighting: Sighting): Promise<void> {
  sighting.isBeingExamined = true;
  const ms = now() - sighting.since;
  // With `stuckAfter` turned off, it is examined only in case a cancelled call holds it.
  const isStuck = ms >= settings.stuckAfter;
  if (isStuck) markStuck(node);
  if (sighting.holder === null || (!sighting.hasWarned && now() - sighting.foundAt >= settings.stuckAfter)) {
    sighting.holder = await findHolder(node);
    sighting.foundAt = now();
    if ((sighting.hasWarned = isStuck && isWorthWarning(sighting.holder))) warnOfHolder(sighting.holder, ms);
  }
  await setAsideIfCancelled(node, sighting.holder, sighting.heartbeat);
  sighting.isBeingExamined = false;
}

/** For what can wait until the next look, and so needs no timer of its own. */
export const watchdogHooks = { onLook(): void {} };

function look(): void {
  noticeHost();
  const time = now();
  timer = null;
  for (const node of evicting) if (!supervised.has(node) || nodes.loadOf(node) === 0) evicting.delete(node);
  for (const [node, record] of supervised) {
    const sighting = sight(node, record, time);
    const ms = time - sighting.since;
    if (evicting.has(node) && ms >= EVICT_AFTER_MS) void terminateWorker(node);
    else if (ms > 0 && ms >= patience() && !record.isTerminating && !sighting.isBeingExamined)
      void examine(node, sighting);
    // A daemon must not keep the process alive, even by never letting its worker say so.
    if (ms >= Math.min(settings.stuckAfter, 1000) && nodeWords[nodeBase(node) + nodes.IN_TURN] === nodes.DAEMON_TURN) {
      markLeaving(bellOf(node));
      if (markPassive(bellOf(node))) reviewActivity();
    }
  }
  reviewHeld();
  watchdogHooks.onLook();
  if (workersAnchor.isOn || heldWorkers.size > 0) watchWorkers();
}

/** Keeps looking for as long as any worker is active or held. */
export function watchWorkers(): void {
  const period = evicting.size > 0 ? EVICT_AFTER_MS / 4 : Math.min(Math.max(settings.stuckAfter / 4, 5), 250);
  timer ??= inEmptyContext((delay) => setTimeout(look, delay).unref(), period);
}

export const receiveEvict: MessageHandler = (_from, node, isAtOnce) => {
  if (isAtOnce) return void terminateWorker(node);
  evicting.add(node);
  watchWorkers();
};
