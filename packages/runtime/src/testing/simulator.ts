// A run queue in seeded order and a clock that jumps. It takes one step a turn and lets every promise callback run
// before the next, so that the real scheduler's timing cannot show in the order.
import { setImmediate, setTimeout } from 'node:timers';
import { type GreenThread, liveGroups } from '../core/green-thread.js';
import type { Simulation } from '../core/inherited.js';
import { holdProcess, releaseProcess, type Runnable, schedule } from '../core/loop.js';
import { scheduler } from '../core/state.js';
import type { Task } from '../core/task.js';
import { type Timer, TimerQueue } from '../core/timers.js';
import { seededRandom } from './random.js';

/** Threads that take this many steps without letting the clock move are polling, and it moves regardless. */
const BUSY_STEPS = 50_000;
/** Real time after which a loop that the loader made preemptible stops. Long, since that is not repeatable. */
const LOOP_SLICE_MS = 100;
/** How often, in real time, to look again while only the outside world can make progress. */
const RECHECK_MS = 20;

/** As in a real process, a daemon's timer is no reason to go on. */
const isEssential = (timer: Timer): boolean => !(timer as Timer & { task?: Task }).task?.thread.daemon;

export class Simulator implements Simulation, Runnable {
  readonly timers = new TimerQueue();
  private readonly random: () => number;
  private readonly steps: (Task | (() => void))[] = [];
  private readonly onStall: () => boolean;
  private time = 0;
  private busySteps = 0;
  private busyLeap = 1;
  private pauses = 0;
  /** Promise callbacks have all run once a later tick has begun. */
  private scheduledInEpoch = 0;
  /** Whether a turn, a step or a look at the clock is on its way. */
  private isActive = false;
  private isRecheckDue = false;

  /** `onStall` is called when there is no step to take and no timer to fire. It says whether to look again later. */
  constructor(seed: number, onStall: () => boolean) {
    this.random = seededRandom(seed);
    this.onStall = onStall;
  }

  now(): number {
    return this.time;
  }

  /** Its live threads, in every Ractor. */
  threads(): GreenThread[] {
    return [...liveGroups].flatMap((group) => group.threads()).filter((t) => t.inherited.simulation === this);
  }

  enqueue(task: Task): void {
    this.steps.push(task);
    this.poke();
  }

  defer(step: () => void): void {
    this.steps.push(step);
    this.poke();
  }

  shouldYield(): boolean {
    return this.random() < 0.5;
  }

  pause(): () => void {
    this.pauses++;
    return () => {
      this.pauses--;
      this.poke();
    };
  }

  poke(): void {
    if (this.isActive) return;
    this.isActive = true;
    holdProcess();
    this.nextTurn();
  }

  private nextTurn(): void {
    scheduler.promisesDue = true;
    this.scheduledInEpoch = scheduler.epoch;
    schedule(this);
  }

  private rest(): void {
    this.isActive = false;
    releaseProcess();
  }

  runTurn(): void {
    if (scheduler.epoch === this.scheduledInEpoch) return this.nextTurn();
    if (this.pauses > 0) return this.rest();
    if (this.steps.length === 0) return void setImmediate(() => this.whenIdle());
    if (++this.busySteps >= BUSY_STEPS) this.leap();
    const { steps } = this;
    const index = Math.floor(this.random() * steps.length);
    const step = steps[index];
    steps[index] = steps[steps.length - 1];
    steps.pop();
    if (typeof step === 'function') {
      this.nextTurn();
      return step();
    }
    const { group } = step.thread;
    group.post(() => {
      this.nextTurn();
      scheduler.yieldAt = scheduler.now + LOOP_SLICE_MS;
      group.runTask(step);
    });
  }

  /** A macrotask after the last step, so that no chain of callbacks is still on its way to a wait. */
  private whenIdle(): void {
    if (this.steps.length > 0 || this.pauses > 0) return this.nextTurn();
    if (this.timers.some(isEssential)) {
      const deadline = this.timers.nextDeadline;
      if (deadline > this.time) [this.busySteps, this.busyLeap] = [0, 1];
      this.advanceTo(deadline);
      return this.nextTurn();
    }
    this.rest();
    if (!this.onStall() || this.isRecheckDue) return;
    this.isRecheckDue = true;
    setTimeout(() => {
      this.isRecheckDue = false;
      this.poke();
    }, RECHECK_MS).unref();
  }

  private leap(): void {
    this.busySteps = 0;
    if (this.timers.size === 0) return;
    const later = this.timers.earliestAfter(this.time);
    this.advanceTo(Math.min(this.time + this.busyLeap, later));
    this.busyLeap = this.time === later ? 1 : this.busyLeap * 2;
  }

  private advanceTo(time: number): void {
    this.time = time;
    while (this.timers.expireOne(time));
  }
}
