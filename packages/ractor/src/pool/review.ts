// What a pool does by the clock: it moves calls that their runner has left untouched, since its worker is busy with
// something else, and gives up on cancelled calls that do not end.
import { now, settings } from '#runtime:basics';
import { Kind, sendTo } from '#runtime:calls';
import { isMainNode, MAIN_NODE, nodeBase, nodes, nodeWords, selfNode } from '#runtime:memory';
import { holdProcess, patience, releaseProcess, requestTick, scheduler, type Timer, timers } from '#runtime:scheduler';
import { isSimulated } from '../ractor/local-ractor.js';
import { type Dispatcher, FAIR_DEPTH } from './dispatcher.js';
import type { PoolCall } from './pool-call.js';
import type { RunnerHandle } from './runner-handle.js';

const REVIEW_MS = 8;
/** Moving calls costs more than it saves if their runner is about to reach them all. The review then comes this soon. */
export const DRAIN_MS = 1;
/** How long a cancelled call may hold a worker that it has to itself, before that is replaced. */
const CANCEL_GRACE_MS = 100;
/** Outside a turn there is no telling what holds a worker. It may be the garbage collector, so it is given longer. */
const ASYNC_HOLD_MS = 100;

/**
 * A timer would wake this thread once more after each lone call. So one that goes to a worker with no other Ractor gets
 * none, and its review is listed here. Only a callback of earlier work can hold that worker, and the watchdog's next look
 * finds that.
 */
export const trusting = new Set<Review>();

export function reviewLoneCalls(): void {
  for (const review of trusting) review.checkTrust();
  trusting.clear();
}

export class Review implements Timer {
  deadline = 0.5;
  timerOrder = 0;
  timerIndex = -1;
  private period = REVIEW_MS;
  /** At the last review: each busy runner's oldest ticket. */
  private seen = new Map<RunnerHandle, number>();
  /** Whether a call waits for the next review, which the process must then stay alive for. */
  private isDemanded = false;

  trustsLoneCalls = isMainNode;

  constructor(private readonly dispatcher: Dispatcher) {}

  checkTrust(): void {
    if (this.dispatcher.runners.some(({ hasUnstarted }) => hasUnstarted)) this.later();
  }

  demand(): void {
    if (!this.isDemanded) holdProcess();
    this.isDemanded = true;
    this.later();
  }

  hasten(): void {
    if (this.period !== DRAIN_MS) timers.remove(this);
    this.period = DRAIN_MS;
    this.later();
  }

  stop(): void {
    timers.remove(this);
    if (this.isDemanded) releaseProcess();
    this.isDemanded = false;
  }

  later(): void {
    if (this.timerIndex >= 0) return;
    this.deadline = now() + this.period;
    timers.add(this);
    requestTick();
  }

  expire(): void {
    const { dispatcher, seen } = this;
    this.period = Math.min(2 * this.period, REVIEW_MS);
    this.stop();
    for (const call of dispatcher.cancelled) this.reviewCancelled(call);
    dispatcher.dispatch();
    dispatcher.rest();
    const busy = dispatcher.runners.filter(({ size }) => size > 0);
    for (const runner of busy) {
      const isSlow = seen.get(runner) === runner.oldest || (runner.size > FAIR_DEPTH && !runner.drainsWithin(DRAIN_MS));
      runner.restartPace();
      // This timer is real. A runner that it started would be outside a simulation, and take the call with it.
      if (isSlow && runner.hasUnstarted && runner.isWorkerUp && !isSimulated(runner.ractor)) this.relieve(runner);
    }
    this.seen = new Map(busy.map((runner) => [runner, runner.oldest]));
    // A cancelled call keeps nothing alive, unless someone waits for its end.
    if (dispatcher.cancelled.size > 0 && (dispatcher.isClosing || dispatcher.unanswered > 0)) this.demand();
    // Those that have just been given calls count too.
    else if (dispatcher.cancelled.size > 0 || dispatcher.runners.some(({ hasUnstarted }) => hasUnstarted)) this.later();
  }

  private relieve(runner: RunnerHandle): void {
    const { workers, runners } = this.dispatcher;
    // Another new worker would have to load the body too, and with an idleTimeout none might ever finish.
    const isWarmingUp = !workers.areShared && runner.size === 1 && nodes.loadOf(runner.node) === 1 && !runner.hasWorked;
    const isWarm = (other: RunnerHandle): boolean => other.size === 0 && other.hasRoom && other.hasWorked;
    let thief: RunnerHandle | null;
    try {
      thief = isWarmingUp ? (runners.find(isWarm) ?? null) : this.dispatcher.freeRunner();
    } catch {
      // No more Ractors can be started, so the calls stay where they are.
      return;
    }
    if (thief === null || thief.isWorkerBusy(scheduler.now)) return this.moveIfHeld(runner);
    // A pool whose worker has been held like this once does not wait for the watchdog again.
    if (this.dispatcher.unanswered === 1 && nodes.loadOf(runner.node) === 1 && runner.hasWorked)
      this.trustsLoneCalls = false;
    this.dispatcher.stealFor(thief, runner);
  }

  /** With no runner free to take its calls, the runner itself goes to a worker that is idle. */
  private moveIfHeld(runner: RunnerHandle): void {
    const { dispatcher } = this;
    const { workers } = dispatcher;
    const { worker, node } = runner;
    const idle = workers.areShared && worker.callsLeft > 0 ? workers.idleSeatBeside(worker) : undefined;
    if (idle === undefined) return;
    const hasNeighbours = nodes.loadOf(runner.node) > 1;
    const isInTurn = nodeWords[nodeBase(node) + nodes.IN_TURN] !== 0;
    const limit = !hasNeighbours ? patience() : isInTurn ? 2 * settings.timeslice : ASYNC_HOLD_MS;
    const isHeld = runner.heldFor(scheduler.now) >= limit && !runner.isAtWork;
    // Runners that have moved together spread out again.
    const isCrowded = worker.runners.size > idle.runners + 1 && runner.isWorkerBusy(scheduler.now);
    if (!isHeld && !isCrowded) return;
    workers.nextSeat = idle.seat;
    dispatcher.closeWorker(workers.separate(runner));
  }

  private reviewCancelled(call: PoolCall<unknown>): void {
    const { dispatcher } = this;
    const runner = call.runner as RunnerHandle;
    const isOverdue = scheduler.now - call.cancelledAt >= patience();
    const hasWorkerToItself =
      !dispatcher.workers.areShared && runner.worker.runners.size === 1 && runner.node !== selfNode;
    const mayEvict = hasWorkerToItself && !runner.isEvicted;
    if (!isOverdue && !(mayEvict && runner.heldFor(scheduler.now) >= CANCEL_GRACE_MS)) return;
    dispatcher.takeBack(runner, true);
    // If it has started another call, the cancelled one has stopped after all.
    const hasStopped = runner.size > 1;
    if (isOverdue) dispatcher.cancelled.delete(call);
    if (hasStopped) return;
    if (hasWorkerToItself) {
      runner.isEvicted = true;
      runner.worker.giveUp();
      runner.ractor.kill();
      if (isOverdue) sendTo(MAIN_NODE, Kind.Evict, runner.node, 1);
    }
    if (isOverdue) dispatcher.dismiss(runner);
  }
}
