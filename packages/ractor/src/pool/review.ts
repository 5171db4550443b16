// What a pool does by the clock: it moves calls that their runner has left untouched, since its worker is busy with
// something else, and replaces a dedicated runner that does not stop a cancelled call.
import { now } from '#runtime:basics';
import { isMainNode, nodeWords, selfNode } from '#runtime:memory';
import {
  holdProcess,
  releaseProcess,
  requestTick,
  scheduler,
  type Timer,
  timers,
  workersAnchor,
} from '#runtime:scheduler';
import { isSimulated } from '../ractor/local-ractor.js';
import { type Dispatcher, FAIR_DEPTH } from './dispatcher.js';
import type { PoolCall } from './pool-call.js';
import type { RunnerHandle } from './runner-handle.js';

const REVIEW_MS = 8;
/** Moving calls costs more than it saves if their runner is about to reach them all. The review then comes this soon. */
export const DRAIN_MS = 1;
/** How long a dedicated runner has to stop a cancelled call, before it is replaced. */
const CANCEL_GRACE_MS = 100;

/** The reviews that have set no timer for a lone call, since the watchdog's next look. */
const trusting = new Set<Review>();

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
  private readonly cancelledAt = new Map<PoolCall<unknown>, number>();
  private trustsLoneCalls = isMainNode;

  constructor(private readonly dispatcher: Dispatcher) {}

  /**
   * A timer would wake this thread once more after each lone call. So one that goes to a worker with no other Ractor
   * gets none. Only a callback of earlier work can hold that worker, and the watchdog's next look finds that.
   */
  watchSent(runner: RunnerHandle): void {
    const isLone =
      this.trustsLoneCalls && this.dispatcher.unanswered === 1 && runner.size === 1 && runner.node !== selfNode;
    if (isLone && nodeWords[runner.loadWord] === 1 && workersAnchor.isOn) trusting.add(this);
    else this.later();
  }

  checkTrust(): void {
    if (this.dispatcher.runners.some(({ hasUnstarted }) => hasUnstarted)) this.later();
  }

  watchCancelled(call: PoolCall<unknown>): void {
    if (this.dispatcher.isDedicated) this.cancelledAt.set(call, now());
    this.later();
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

  /** For when every call has been answered or cancelled. */
  stopIfNeedless(): void {
    if (this.cancelledAt.size === 0) this.stop();
  }

  stop(): void {
    timers.remove(this);
    if (this.isDemanded) releaseProcess();
    this.isDemanded = false;
  }

  private later(): void {
    if (this.timerIndex >= 0) return;
    this.deadline = now() + this.period;
    timers.add(this);
    requestTick();
  }

  expire(): void {
    const { dispatcher, seen } = this;
    this.period = Math.min(2 * this.period, REVIEW_MS);
    this.stop();
    this.replaceUnresponsive();
    dispatcher.dispatch();
    const busy = dispatcher.runners.filter(({ size }) => size > 0);
    for (const runner of busy) {
      const isSlow = seen.get(runner) === runner.oldest || (runner.size > FAIR_DEPTH && !runner.drainsWithin(DRAIN_MS));
      runner.restartPace();
      // This timer is real. A runner that it started would be outside a simulation, and take the call with it.
      if (isSlow && runner.hasUnstarted && runner.isWorkerUp && !isSimulated(runner.ractor)) this.relieve(runner);
    }
    this.seen = new Map(busy.map((runner) => [runner, runner.oldest]));
    // Those that have just been given calls count too.
    if (this.cancelledAt.size > 0 || dispatcher.runners.some(({ hasUnstarted }) => hasUnstarted)) this.later();
  }

  private relieve(runner: RunnerHandle): void {
    let thief: RunnerHandle | null;
    try {
      thief = this.dispatcher.freeRunner();
    } catch {
      // No more Ractors can be started, so the calls stay where they are.
      return;
    }
    if (thief === null || thief.isWorkerBusy(scheduler.now)) return;
    // A pool whose worker has been held like this once does not wait for the watchdog again.
    if (this.dispatcher.unanswered === 1 && nodeWords[runner.loadWord] === 1 && runner.hasWorked)
      this.trustsLoneCalls = false;
    this.dispatcher.stealFor(thief, runner);
  }

  private replaceUnresponsive(): void {
    for (const [call, time] of this.cancelledAt) {
      const { runner } = call;
      if (runner !== null && scheduler.now - time < CANCEL_GRACE_MS) continue;
      this.cancelledAt.delete(call);
      if (runner === null) continue;
      this.dispatcher.retire(runner);
      // If it has started another call, the cancelled one has stopped after all.
      if (runner.size > 1) this.dispatcher.runners.push(runner);
      else runner.ractor.kill();
    }
  }
}
