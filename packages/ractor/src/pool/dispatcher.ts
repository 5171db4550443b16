// Shares a pool's calls among its runners. Calls are sent ahead, so that a runner never waits for its next, and taken
// back whenever another runner has nothing to do, so that none waits behind a long one.
import { clearTimeout, now, setTimeout, settings } from '#runtime:basics';
import { Ending } from '#runtime:calls';
import type { Packet } from '#runtime:codec';
import { ClosedError, KilledError } from '#runtime:errors';
import { isAlive, nodes, selfNode } from '#runtime:memory';
import { Fifo, scheduler, workersAnchor } from '#runtime:scheduler';
import type { ThreadGroup } from '#runtime:threads';
import { WaitList } from '#runtime:waits';
import { isSimulated } from '../ractor/local-ractor.js';
import type { Outcome } from '../ractor/outcome.js';
import { skipSpins } from './batching.js';
import { IdleWorkers } from './idle-workers.js';
import type { OwnWorkers, PoolSettings } from './options.js';
import type { PoolCall } from './pool-call.js';
import { type PoolWorker, PoolWorkers } from './pool-workers.js';
import { DRAIN_MS, Review, trusting } from './review.js';
import { RunnerHandle } from './runner-handle.js';
import { IS_BATCHING } from './tickets.js';

/** Up to this depth calls go to the runners in turn. */
export const FAIR_DEPTH = 4;
/** Beyond it they go in runs, which costs fewer wake-ups: up to this long, and too short to leave another runner idle. */
const RUN_LENGTH = 64;
/** A runner that has kept up with this many gets the next burst from its start. */
const PROOF = 256;

/** How long `close` waits for a runner whose worker is busy. Some other Ractor may hold that for ever. */
const BUSY_RUNNER_MS = 20;

const lessLoaded = (best: RunnerHandle | null, runner: RunnerHandle): RunnerHandle | null =>
  runner.hasTickets && (best === null || runner.size < best.size) ? runner : best;

export class Dispatcher {
  readonly concurrency: number;
  readonly maxQueue: number;
  readonly own: OwnWorkers | null;
  readonly workers: PoolWorkers;
  readonly review: Review = new Review(this);
  runners: RunnerHandle[] = [];
  /** Calls that no runner has. Cancelled ones stay until they reach the front. */
  readonly waiting = new Fifo<PoolCall<unknown>>();
  /** Calls that have a caller and no answer. */
  unanswered = 0;
  /** Calls that were cancelled while they ran, and keep their runners until they end or are given up on. */
  readonly cancelled = new Set<PoolCall<unknown>>();
  completed = 0;
  isClosing = false;
  isClosed = false;
  readonly closers = new WaitList();
  /** Null once it is closing, since it leads to the owner, which may hold the pool. */
  private forgetOwner: (() => void) | null;
  private readonly idleWorkers: IdleWorkers | null;
  private isEnding = false;
  /** The runner that was used or answered last: the likeliest to be awake. */
  private recent: RunnerHandle | null = null;
  private runLeft = 0;
  private hasProvedQuick = false;
  private isQuickBurst = false;

  constructor(
    readonly bodyId: number,
    readonly name: string,
    { concurrency, maxQueue, own }: PoolSettings,
    owner: ThreadGroup,
  ) {
    this.concurrency = concurrency;
    this.maxQueue = maxQueue;
    this.own = own;
    this.workers = new PoolWorkers(own, concurrency);
    this.idleWorkers = own !== null && own.idleTimeout !== Infinity ? new IdleWorkers(this, own) : null;
    this.forgetOwner = owner.onEnd(() => this.close());
    this.startWorkers(own?.least ?? 0);
  }

  get occupied(): number {
    return this.unanswered + this.cancelled.size;
  }

  checkOpen(): void {
    if (this.isClosing) throw new ClosedError(`${this}: the pool is closed, so it takes no more calls`);
  }

  /** Gives it `count` workers, as far as its `concurrency` allows. */
  startWorkers(count: number): void {
    for (let missing = count - this.workers.list.length; missing > 0; missing--) this.addRunner();
  }

  get isSimulated(): boolean {
    return this.runners.every(({ ractor }) => isSimulated(ractor));
  }

  /** Says whether the call has been dealt with. */
  place(call: PoolCall<unknown>): boolean {
    let runner = this.recent;
    try {
      if (call.pinnedTo !== null) runner = this.runnerForPinned(call, call.pinnedTo);
      else if ((call.packet as Packet).transfers !== null) runner = this.runnerForMoved();
      else if (runner === null || runner.size > 0 || runner.worker.callsLeft <= 0) runner = this.chooseRunner();
    } catch (error) {
      call.refuse(error);
      return true;
    }
    if (runner === null) return false;
    this.recent = runner;
    runner.send(call);
    const { review } = this;
    if (review.timerIndex >= 0 || (this.concurrency === 1 && this.own !== null)) return true;
    const isLone = review.trustsLoneCalls && this.unanswered === 1 && runner.size === 1 && runner.node !== selfNode;
    if (isLone && nodes.loadOf(runner.node) === 1 && workersAnchor.isOn) trusting.add(review);
    else review.later();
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
    if (runner.worker.callsLeft <= 0 || this.idleWorkers !== null) this.tidy(runner.worker);
    if (runner.size === 0 && runner.isInUse) this.recent = runner;
    if (runner.tickets[IS_BATCHING] === 1) skipSpins();
    if (this.waiting.size > 0) this.dispatch();
    if (runner.size === 0 && this.unanswered > (hadCaller ? 1 : 0) && this.recent === runner) this.feed(runner);
    // `countAnswer`, written out so that a lone call runs neither it nor `rest`.
    if ((this.unanswered -= hadCaller ? 1 : 0) > 0) return;
    if (this.isClosing || this.review.timerIndex >= 0) this.rest();
  }

  countAnswer(): void {
    this.unanswered--;
    this.rest();
  }

  /** For when a call is over. The last one ends the review, and a pool that is closing. */
  rest(): void {
    if (this.occupied > 0) return;
    this.review.stop();
    if (this.isClosing) this.endRunners();
  }

  runnerEnded(runner: RunnerHandle, outcome: Outcome): void {
    const wasUnexpected = runner.isInUse && !runner.isEvicted;
    const isKilled = outcome.ending === Ending.Killed || outcome.ending === Ending.Done;
    const error = isKilled ? new KilledError("the pool's Ractor was killed") : outcome.valueFor(scheduler.resident);
    const { hasWorked } = runner;
    // Its other runners there are about to be told the same.
    if (!isAlive(runner.node)) runner.worker.giveUp();
    // A runner that cannot start must not pass its calls on, or they would be tried for ever.
    if (!isKilled && (hasWorked || runner.diedUnstarted)) this.takeBack(runner);
    this.forget(runner);
    for (const call of runner.list()) {
      runner.remove(call);
      call.refuse(error);
    }
    if (wasUnexpected && isKilled) while (this.waiting.size > 0) this.waiting.shift().refuse(error);
    else if (hasWorked) this.keepLeastWorkers();
    this.dispatch();
    this.rest();
  }

  /** Takes no more calls, and ends the runners once those already made have ended. */
  close(): void {
    if (this.isClosing) return;
    this.isClosing = true;
    this.forgetOwner?.();
    this.forgetOwner = null;
    this.idleWorkers?.stop();
    if (this.cancelled.size > 0) this.review.demand();
    this.rest();
  }

  kill(): void {
    const calls = this.runners.flatMap((runner) => runner.list());
    while (this.waiting.size > 0) calls.push(this.waiting.shift());
    this.close();
    // Newest first, so that no runner goes on to a call that is about to be cancelled.
    for (const call of calls.reverse()) call.abort(new KilledError(`${this} was killed, so the call has no value`));
  }

  private endRunners(): void {
    if (this.isEnding) return;
    this.isEnding = true;
    const { runners } = this;
    const awaited = new Set(runners);
    const busy = runners.filter((runner) => runner.isWorkerBusy(now()));
    const stopAwaiting = (some: RunnerHandle[]): void => {
      for (const runner of some) awaited.delete(runner);
      if (awaited.size > 0) return;
      clearTimeout(timer);
      this.isClosed = true;
      this.closers.wakeAll();
    };
    const timer = busy.length > 0 ? setTimeout(() => stopAwaiting(busy), BUSY_RUNNER_MS) : null;
    this.runners = [];
    for (const runner of runners) {
      this.forget(runner);
      runner.ractor.kill();
    }
    for (const runner of runners) runner.ractor.onEnd(() => stopAwaiting([runner]));
    stopAwaiting([]);
  }

  private forget(runner: RunnerHandle): void {
    if (!runner.isInUse) return;
    runner.isInUse = false;
    this.workers.leave(runner);
    this.runners = this.runners.filter((other) => other !== runner);
    if (this.recent === runner) this.recent = null;
  }

  /** Takes back what a runner has not started. A broadcast's call comes only if `isAll`. */
  takeBack(runner: RunnerHandle, isAll = false): void {
    for (const call of runner.list().reverse()) {
      if (call.packet === null || (call.pinnedTo !== null && !isAll) || !runner.revoke(call)) continue;
      this.waiting.unshift(call);
    }
  }

  /** Sends a worker no more calls. Those that it has started go on, and each of its runners ends after its own. */
  closeWorker(worker: PoolWorker, isHeld = false): void {
    worker.giveUp();
    for (const runner of worker.runners) this.takeBack(runner, isHeld);
    this.tidy(worker);
    this.dispatch();
  }

  /** For a worker that has lost a call, by any means. */
  tidy(worker: PoolWorker): void {
    if (worker.callsLeft > 0) return this.isClosing ? undefined : this.idleWorkers?.restart(worker);
    for (const runner of worker.runners) if (runner.size === 0) this.dismiss(runner);
  }

  dismiss(runner: RunnerHandle): void {
    this.forget(runner);
    runner.ractor.askToEnd();
    this.keepLeastWorkers();
  }

  private keepLeastWorkers(): void {
    try {
      if (!this.isClosing) this.startWorkers(this.own?.least ?? 0);
    } catch {
      // The next call that needs a worker gets this error.
    }
  }

  private chooseRunner(): RunnerHandle | null {
    const { recent } = this;
    if (recent !== null && this.runLeft > 0 && recent.hasRoom) {
      this.runLeft--;
      return recent;
    }
    // Waking another runner costs more than a short call does, so one that keeps up goes on getting them.
    const keepsUp = recent !== null && recent.hasRoom && this.keepsUp(recent);
    let runner = keepsUp ? recent : this.leastLoaded();
    const mayBeFree = runner === null || runner.size === 0 || this.runners.length < this.concurrency;
    if (!keepsUp && mayBeFree) runner = this.freeRunner() ?? runner;
    this.runLeft = runner === null ? 0 : Math.min(RUN_LENGTH, Math.floor(runner.size / FAIR_DEPTH));
    return runner;
  }

  /** Pace shows only in a long queue. On two cores a second runner takes the caller's, so the last burst's pace counts. */
  private keepsUp(runner: RunnerHandle): boolean {
    if (runner.size === 1) {
      this.isQuickBurst = this.hasProvedQuick;
      this.hasProvedQuick = false;
      if (this.isQuickBurst) this.review.hasten();
    }
    if (runner.size < RUN_LENGTH && !this.isQuickBurst) return false;
    if (!runner.keepsUp) return (this.isQuickBurst = false);
    this.hasProvedQuick ||= runner.size >= PROOF && settings.cpus <= 2;
    return true;
  }

  /** A broadcast's call for a worker that the pool has given up goes to its replacement, or failing that to any. */
  private runnerForPinned(call: PoolCall<unknown>, worker: PoolWorker): RunnerHandle | null {
    if (worker.runners.size > 0 && !worker.isGivenUp) return [...worker.runners].reduce(lessLoaded, null);
    const runner = this.addRunner() ?? this.leastLoaded();
    if (runner !== null) call.pinnedTo = runner.worker;
    return runner;
  }

  /** What has been moved cannot be sent twice, so it waits here for a runner that can start it. */
  private runnerForMoved(): RunnerHandle | null {
    const time = now();
    const canStart = (runner: RunnerHandle): boolean => runner.size === 0 && runner.hasRoom && !runner.isHeldUp(time);
    let found = this.recent !== null && canStart(this.recent) ? this.recent : this.runners.find(canStart);
    for (let added; found === undefined && (added = this.addRunner()) !== null;) found = [added].find(canStart);
    if (found !== undefined) for (const runner of this.runners) runner.pulse = null;
    else if (this.runners.some(({ size, hasRoom }) => size === 0 && hasRoom)) this.review.demand();
    return found ?? null;
  }

  /** A runner with nothing to do, on a worker that is free if there is one; it may be a new runner. */
  freeRunner(): RunnerHandle | null {
    let second: RunnerHandle | null = null;
    for (const runner of this.runners) {
      if (runner.size > 0 || runner.worker.callsLeft <= 0) continue;
      if (!runner.isWorkerBusy(scheduler.now)) return runner;
      second = runner;
    }
    return this.addRunner() ?? second;
  }

  private leastLoaded(): RunnerHandle | null {
    let best: RunnerHandle | null = null;
    for (const runner of this.runners) if (runner.hasRoom && (best === null || runner.size < best.size)) best = runner;
    return best;
  }

  /** Null if it may have no more. */
  private addRunner(): RunnerHandle | null {
    const spot = this.runners.length < this.concurrency ? this.workers.findSpot() : null;
    if (spot === null) return null;
    const runner = new RunnerHandle(this, spot);
    this.runners.push(runner);
    this.idleWorkers?.restart(runner.worker);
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
    this.isQuickBurst = false;
    let wanted = (victim.size + 1) >> 1;
    for (const call of victim.list()) {
      if (wanted === 0 || !thief.hasRoom) break;
      if (call.packet === null || call.pinnedTo !== null || !victim.revoke(call)) continue;
      thief.send(call);
      wanted--;
    }
    if (victim.size === 0) this.tidy(victim.worker);
  }

  toString(): string {
    return `pool ${JSON.stringify(this.name)}`;
  }
}
