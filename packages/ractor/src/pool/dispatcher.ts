// Shares a pool's calls among its runners. Calls are sent ahead, so that a runner never waits for its next, and taken
// back whenever another runner has nothing to do, so that none waits behind a long one.
import { now, settings } from '#runtime:basics';
import type { BodyRef } from '#runtime:bodies';
import { Ending } from '#runtime:calls';
import type { Packet } from '#runtime:codec';
import { KilledError } from '#runtime:errors';
import { Fifo, scheduler } from '#runtime:scheduler';
import type { ThreadGroup } from '#runtime:threads';
import { WaitList } from '#runtime:waits';
import { chooseWorker, workerIdOf } from '../placement/load.js';
import { isSimulated } from '../ractor/local-ractor.js';
import type { Outcome } from '../ractor/outcome.js';
import type { PoolCall } from './pool-call.js';
import { DRAIN_MS, Review } from './review.js';
import { RunnerHandle } from './runner-handle.js';

/** Up to this depth calls go to the runners in turn. Beyond it they go in runs, which costs fewer wake-ups. */
export const FAIR_DEPTH = 4;
const RUN_LENGTH = 64;

export class Dispatcher {
  readonly concurrency: number;
  readonly maxQueue: number;
  readonly isDedicated: boolean;
  readonly review: Review = new Review(this);
  runners: RunnerHandle[] = [];
  /** Calls that no runner has. Cancelled ones stay until they reach the front. */
  readonly waiting = new Fifo<PoolCall<unknown>>();
  /** Calls that have a caller and no answer. */
  unanswered = 0;
  isClosing = false;
  isClosed = false;
  readonly closers = new WaitList();
  /** Null once it is closing, since it leads to the owner, which may hold the pool. */
  private forgetOwner: (() => void) | null;
  private firstWorker = -1;
  /** The runner that was used or answered last: the likeliest to be awake. */
  private recent: RunnerHandle | null = null;
  private runLeft = 0;

  constructor(
    private readonly body: BodyRef,
    { concurrency, maxQueue, dedicated }: { concurrency: number; maxQueue: number; dedicated: boolean },
    owner: ThreadGroup,
  ) {
    this.concurrency = concurrency;
    this.maxQueue = maxQueue;
    this.isDedicated = dedicated;
    this.forgetOwner = owner.onEnd(() => this.close());
  }

  get isSimulated(): boolean {
    return this.runners.every(({ ractor }) => isSimulated(ractor));
  }

  /** Says whether the call has been dealt with. */
  place(call: PoolCall<unknown>): boolean {
    let runner = this.recent;
    try {
      if ((call.packet as Packet).transfers !== null) runner = this.runnerForMoved();
      else if (runner === null || runner.size > 0) runner = this.chooseRunner();
    } catch (error) {
      call.refuse(error);
      return true;
    }
    if (runner === null) return false;
    this.recent = runner;
    runner.send(call);
    if (this.concurrency > 1 && this.review.timerIndex < 0) this.review.watchSent(runner);
    return true;
  }

  dispatch(): void {
    const { waiting } = this;
    while (waiting.size > 0) {
      const call = waiting.shift();
      if (!call.isSettled && !this.place(call)) return waiting.unshift(call);
    }
  }

  callEnded(runner: RunnerHandle, hadCaller: boolean): void {
    if (runner.size === 0 && this.runners.includes(runner)) this.recent = runner;
    if (this.waiting.size > 0) this.dispatch();
    if (runner.size === 0 && this.unanswered > (hadCaller ? 1 : 0) && this.recent === runner) this.feed(runner);
    // `countAnswer`, written out so that a lone call runs neither it nor `rest`.
    if (!hadCaller || --this.unanswered > 0) return;
    if (this.isClosing || this.review.timerIndex >= 0) this.rest();
  }

  countAnswer(): void {
    if (--this.unanswered === 0) this.rest();
  }

  private rest(): void {
    if (this.isClosing) this.endRunners();
    else this.review.stopIfNeedless();
  }

  runnerEnded(runner: RunnerHandle, outcome: Outcome): void {
    const wasUnexpected = this.runners.includes(runner);
    const isKilled = outcome.ending === Ending.Killed || outcome.ending === Ending.Done;
    const error = isKilled ? new KilledError("the pool's Ractor was killed") : outcome.valueFor(scheduler.resident);
    // A runner that cannot start must not pass its calls on, or they would be tried for ever.
    if (!isKilled && (runner.hasWorked || runner.diedUnstarted)) this.retire(runner);
    this.forget(runner);
    for (const call of runner.list()) {
      runner.remove(call);
      call.refuse(error);
    }
    if (wasUnexpected && isKilled) while (this.waiting.size > 0) this.waiting.shift().refuse(error);
    this.dispatch();
  }

  /** Takes no more calls, and ends the runners once those already made have been answered. */
  close(): void {
    if (this.isClosing) return;
    this.isClosing = true;
    this.forgetOwner?.();
    this.forgetOwner = null;
    if (this.unanswered === 0) this.endRunners();
  }

  private endRunners(): void {
    const { runners } = this;
    // A cancelled body that has no safepoint may run for ever, so a runner that still has one is not waited for.
    const awaited = runners.filter((runner) => runner.size === 0 && !runner.isWorkerBusy(now()));
    let left = awaited.length + 1;
    const countEnd = (): void => {
      if (--left > 0) return;
      this.isClosed = true;
      this.closers.wakeAll();
    };
    this.runners = [];
    this.recent = null;
    this.review.stop();
    for (const { ractor } of runners) ractor.kill();
    for (const { ractor } of awaited) ractor.onEnd(countEnd);
    countEnd();
  }

  private forget(runner: RunnerHandle): void {
    this.runners = this.runners.filter((other) => other !== runner);
    if (this.recent === runner) this.recent = null;
  }

  /** Stops using a runner, and takes back what it has not started. */
  retire(runner: RunnerHandle): void {
    this.forget(runner);
    for (const call of runner.list().reverse())
      if (call.packet !== null && runner.revoke(call)) this.waiting.unshift(call);
  }

  private chooseRunner(): RunnerHandle | null {
    const { recent } = this;
    if (recent !== null && this.runLeft > 0 && recent.hasRoom) {
      this.runLeft--;
      return recent;
    }
    // Waking another runner costs more than a short call does, so one that keeps up goes on getting them.
    const keepsUp = recent !== null && recent.size >= RUN_LENGTH && recent.hasRoom && recent.keepsUp;
    const runner = keepsUp ? recent : (this.freeRunner() ?? this.leastLoaded());
    this.runLeft = runner !== null && runner.size >= FAIR_DEPTH ? RUN_LENGTH : 0;
    return runner;
  }

  /** What has been moved cannot be sent twice, so it waits here for a runner that can start it. */
  private runnerForMoved(): RunnerHandle | null {
    const time = now();
    const canStart = (runner: RunnerHandle): boolean => runner.size === 0 && !runner.isHeldUp(time);
    let found = this.recent !== null && canStart(this.recent) ? this.recent : this.runners.find(canStart);
    while (found === undefined && this.runners.length < this.concurrency) found = [this.addRunner()].find(canStart);
    if (found !== undefined) for (const runner of this.runners) runner.pulse = null;
    else if (this.runners.some(({ size }) => size === 0)) this.review.demand();
    return found ?? null;
  }

  /** A runner with nothing to do, on a worker that is free if there is one; it may be a new runner. */
  freeRunner(): RunnerHandle | null {
    let second: RunnerHandle | null = null;
    for (const runner of this.runners) {
      if (runner.size > 0) continue;
      if (!runner.isWorkerBusy(scheduler.now)) return runner;
      second = runner;
    }
    return this.runners.length < this.concurrency ? this.addRunner() : second;
  }

  private leastLoaded(): RunnerHandle | null {
    let best: RunnerHandle | null = null;
    for (const runner of this.runners) if (runner.hasRoom && (best === null || runner.size < best.size)) best = runner;
    return best;
  }

  private addRunner(): RunnerHandle {
    const taken = new Set(this.runners.map(({ index }) => index));
    let index = 0;
    while (taken.has(index)) index++;
    const isShared = !this.isDedicated && settings.mnThreads >= 0;
    if (isShared && this.firstWorker < 0) this.firstWorker = workerIdOf(chooseWorker(now()));
    const where = isShared ? { worker: (this.firstWorker + index) % settings.maxCpu } : { dedicated: true };
    const runner = new RunnerHandle(this, index, this.body.id, { name: `pool ${this.body.name}`.trim(), ...where });
    this.runners.push(runner);
    return runner;
  }

  private feed(idle: RunnerHandle): void {
    const victim = this.runners.reduce((most, runner) => (runner.size > most.size ? runner : most));
    if (victim.size >= RUN_LENGTH && victim.drainsWithin(DRAIN_MS)) this.review.hasten();
    else this.stealFor(idle, victim);
  }

  /** Moves the older half of what `victim` has not started. */
  stealFor(thief: RunnerHandle, victim: RunnerHandle): void {
    if (victim === thief) return;
    let wanted = (victim.size + 1) >> 1;
    for (const call of victim.list()) {
      if (call.packet === null || !victim.revoke(call)) continue;
      thief.send(call);
      if (--wanted === 0 || !thief.hasRoom) return;
    }
  }
}
