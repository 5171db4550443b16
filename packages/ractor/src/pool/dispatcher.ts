// Shares a pool's calls among its runners. Calls are sent ahead, so that a runner never waits for its next, and taken
// back whenever another runner has nothing to do, so that none waits behind a long one.
import {
  type BodyRef,
  cpu,
  discard,
  Fifo,
  holdProcess,
  KilledError,
  now,
  type Packet,
  releaseProcess,
  requestTick,
  settings,
  type Timer,
  timers,
} from '#runtime';
import { chooseWorker, numberOf } from '../placement/load.js';
import { isSimulated } from '../ractors/local-ractor.js';
import { Ending, type Outcome } from '../ractors/outcome.js';
import { type Call, Lane, type LaneOwner } from './lane.js';

/** Up to this depth calls go to the runners in turn. Beyond it they go in runs, which costs fewer wake-ups. */
const FAIR_DEPTH = 4;
const RUN_LENGTH = 64;
/** How often to look for a call that its runner has left untouched, since its worker is busy with something else. */
const REVIEW_MS = 8;
/** Moving calls costs more than it saves if their runner is about to reach them all. The review then comes this soon. */
const DRAIN_MS = 1;
/** How long a dedicated runner has to stop a cancelled call, before it is replaced. */
const CANCEL_GRACE_MS = 100;

export class Dispatcher implements LaneOwner, Timer {
  deadline = 0.5;
  timerOrder = 0;
  timerIndex = -1;
  /** Calls that have a caller and no answer. */
  unanswered = 0;
  onAllAnswered: (() => void) | null = null;
  readonly concurrency: number;
  lanes: Lane[] = [];
  private readonly body: BodyRef;
  private readonly isDedicated: boolean;
  private firstWorker = -1;
  /** Calls that no runner has. Cancelled ones stay until they reach the front. */
  private readonly waiting = new Fifo<Call>();
  /** The runner that was used or answered last: the likeliest to be awake. */
  private recent: Lane | null = null;
  private runLeft = 0;
  /** At the last review: each busy runner's oldest ticket. */
  private seen = new Map<Lane, number>();
  private reviewMs = REVIEW_MS;
  /** Whether a call waits for the next review, which the process must then stay alive for. */
  private isReviewNeeded = false;
  private readonly cancelledAt = new Map<Call, number>();

  constructor(body: BodyRef, concurrency: number, isDedicated: boolean) {
    this.body = body;
    this.concurrency = concurrency;
    this.isDedicated = isDedicated;
  }

  submit(call: Call): void {
    this.unanswered++;
    if (this.waiting.size === 0 && this.place(call)) return;
    this.waiting.push(call);
  }

  cancel(call: Call): void {
    const { lane } = call;
    if (call.caller === null) return;
    call.caller = null;
    call.dropArguments();
    if (lane !== null && !lane.revoke(call)) {
      if (this.isDedicated) this.cancelledAt.set(call, now());
      lane.interrupt(call);
      this.reviewLater();
    }
    this.dispatch();
    this.countAnswer();
  }

  callEnded(lane: Lane, call: Call, ending: Ending, packet: Packet | null): void {
    const { caller } = call;
    call.caller = null;
    call.dropArguments();
    if (caller !== null) caller.callEnded(ending, packet);
    else if (packet !== null) discard(packet);
    if (lane.size === 0 && this.lanes.includes(lane)) this.recent = lane;
    if (this.waiting.size > 0) this.dispatch();
    if (lane.size === 0 && this.unanswered > (caller === null ? 0 : 1) && this.recent === lane) this.feed(lane);
    if (caller !== null) this.countAnswer();
  }

  runnerEnded(lane: Lane, outcome: Outcome): void {
    const wasUnexpected = this.lanes.includes(lane);
    const isKilled = outcome.ending === Ending.Killed || outcome.ending === Ending.Done;
    const error = isKilled ? new KilledError("the pool's Ractor was killed") : outcome.valueFor(cpu.resident);
    // Only a runner that has run something may pass its calls on, or one that cannot start would be tried for ever.
    if (lane.hasWorked && !isKilled) this.retire(lane);
    this.forget(lane);
    for (const call of lane.list()) this.fail(call, error);
    if (wasUnexpected && isKilled) while (this.waiting.size > 0) this.fail(this.waiting.shift(), error);
    this.dispatch();
  }

  /** For when no call has a caller any more. */
  endRunners(): void {
    const { lanes } = this;
    this.lanes = [];
    this.recent = null;
    timers.remove(this);
    this.releaseReview();
    for (const { runner } of lanes) runner.kill();
  }

  private fail(call: Call, error: unknown): void {
    const { caller } = call;
    call.caller = null;
    call.dropArguments();
    if (caller === null) return;
    caller.callFailed(error);
    this.countAnswer();
  }

  private countAnswer(): void {
    if (--this.unanswered === 0) this.onAllAnswered?.();
  }

  private forget(lane: Lane): void {
    this.lanes = this.lanes.filter((other) => other !== lane);
    if (this.recent === lane) this.recent = null;
  }

  /** Stops using a runner, and takes back what it has not started. */
  private retire(lane: Lane): void {
    this.forget(lane);
    for (const call of lane.list().reverse()) if (call.args !== null && lane.revoke(call)) this.waiting.unshift(call);
  }

  private dispatch(): void {
    const { waiting } = this;
    while (waiting.size > 0) {
      const call = waiting.shift();
      if (call.caller !== null && !this.place(call)) return waiting.unshift(call);
    }
  }

  /** Says whether the call has been dealt with. */
  private place(call: Call): boolean {
    let lane: Lane | null;
    try {
      if ((call.args as Packet).transfers !== null) lane = this.laneForMoved();
      else lane = this.recent?.size === 0 ? this.recent : this.chooseLane();
    } catch (error) {
      this.fail(call, error);
      return true;
    }
    if (lane === null) return false;
    this.recent = lane;
    lane.send(call);
    if (this.timerIndex < 0 && this.concurrency > 1) this.reviewLater();
    return true;
  }

  private chooseLane(): Lane | null {
    const { recent } = this;
    if (recent !== null && this.runLeft > 0 && recent.hasRoom) {
      this.runLeft--;
      return recent;
    }
    // Waking another runner costs more than a short call does, so one that keeps up goes on getting them.
    const keepsUp = recent !== null && recent.size >= RUN_LENGTH && recent.hasRoom && recent.keepsUp;
    const lane = keepsUp ? recent : (this.freeLane() ?? this.leastLoaded());
    this.runLeft = lane !== null && lane.size >= FAIR_DEPTH ? RUN_LENGTH : 0;
    return lane;
  }

  /** What has been moved cannot be sent twice, so it waits here for a runner that can start it. */
  private laneForMoved(): Lane | null {
    const time = now();
    const canStart = (lane: Lane): boolean => lane.size === 0 && !lane.isHeldUp(time);
    let found = this.recent !== null && canStart(this.recent) ? this.recent : this.lanes.find(canStart);
    while (found === undefined && this.lanes.length < this.concurrency) found = [this.addLane()].find(canStart);
    if (found !== undefined) {
      for (const lane of this.lanes) lane.pulse = null;
    } else if (!this.isReviewNeeded && this.lanes.some(({ size }) => size === 0)) {
      this.isReviewNeeded = true;
      holdProcess();
      this.reviewLater();
    }
    return found ?? null;
  }

  private releaseReview(): void {
    if (this.isReviewNeeded) releaseProcess();
    this.isReviewNeeded = false;
  }

  /** A runner with nothing to do, on a worker that is free if there is one; it may be a new runner. */
  private freeLane(): Lane | null {
    let second: Lane | null = null;
    for (const lane of this.lanes) {
      if (lane.size > 0) continue;
      if (!lane.isWorkerBusy(cpu.now)) return lane;
      second = lane;
    }
    return this.lanes.length < this.concurrency ? this.addLane() : second;
  }

  private leastLoaded(): Lane | null {
    let best: Lane | null = null;
    for (const lane of this.lanes) if (lane.hasRoom && (best === null || lane.size < best.size)) best = lane;
    return best;
  }

  private mostLoaded(): Lane {
    return this.lanes.reduce((most, lane) => (lane.size > most.size ? lane : most));
  }

  private addLane(): Lane {
    const seats = new Set(this.lanes.map(({ seat }) => seat));
    let seat = 0;
    while (seats.has(seat)) seat++;
    const isShared = !this.isDedicated && settings.mnThreads >= 0;
    if (isShared && this.firstWorker < 0) this.firstWorker = numberOf(chooseWorker(now()));
    const where = isShared ? { worker: (this.firstWorker + seat) % settings.maxCpu } : { dedicated: true };
    const lane = new Lane(this, seat, this.body.id, { name: `pool ${this.body.name}`.trim(), ...where });
    this.lanes.push(lane);
    return lane;
  }

  private feed(idle: Lane): void {
    const victim = this.mostLoaded();
    if (victim.size < RUN_LENGTH || !victim.drainsWithin(DRAIN_MS)) return this.stealFor(idle, victim);
    if (this.reviewMs === DRAIN_MS && this.timerIndex >= 0) return;
    this.reviewMs = DRAIN_MS;
    timers.remove(this);
    this.reviewLater();
  }

  /** Moves the older half of what `victim` has not started. */
  private stealFor(thief: Lane, victim: Lane): void {
    if (victim === thief) return;
    let wanted = (victim.size + 1) >> 1;
    for (const call of victim.list()) {
      if (call.args === null || !victim.revoke(call)) continue;
      thief.send(call);
      if (--wanted === 0 || !thief.hasRoom) return;
    }
  }

  private reviewLater(): void {
    if (this.timerIndex >= 0) return;
    this.deadline = now() + this.reviewMs;
    timers.add(this);
    requestTick();
  }

  expire(): void {
    this.reviewMs = Math.min(2 * this.reviewMs, REVIEW_MS);
    this.releaseReview();
    this.replaceUnresponsive();
    this.dispatch();
    const { seen } = this;
    const busy = this.lanes.filter(({ size }) => size > 0);
    for (const lane of busy) {
      const isSlow = seen.get(lane) === lane.oldest || (lane.size > FAIR_DEPTH && !lane.drainsWithin(DRAIN_MS));
      lane.restartPace();
      if (!isSlow || !lane.hasUnstarted || !lane.isWorkerUp) continue;
      // This timer is real. A runner that it started would be outside the simulation, and take the call with it.
      if (!isSimulated(lane.runner)) this.relieve(lane);
    }
    this.seen = new Map(busy.map((lane) => [lane, lane.oldest]));
    if (this.cancelledAt.size > 0 || busy.some((lane) => lane.hasUnstarted)) this.reviewLater();
  }

  private relieve(lane: Lane): void {
    let thief: Lane | null;
    try {
      thief = this.freeLane();
    } catch {
      // No more Ractors can be started, so the calls stay where they are.
      return;
    }
    if (thief !== null && !thief.isWorkerBusy(cpu.now)) this.stealFor(thief, lane);
  }

  private replaceUnresponsive(): void {
    for (const [call, time] of this.cancelledAt) {
      const { lane } = call;
      if (lane !== null && cpu.now - time < CANCEL_GRACE_MS) continue;
      this.cancelledAt.delete(call);
      if (lane === null) continue;
      this.retire(lane);
      // If it has started another call, the cancelled one has stopped after all.
      if (lane.size > 1) this.lanes.push(lane);
      else lane.runner.kill();
    }
  }
}
