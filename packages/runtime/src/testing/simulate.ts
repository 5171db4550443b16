import { setImmediate, setTimeout } from '../real-timers.js';
import { GreenThread, liveGroups, type ThreadWatcher } from '../core/green-thread.js';
import { taskTree } from '../core/interrupts.js';
import { killAll } from '../core/join.js';
import { holdProcess, releaseProcess, type Runnable, schedule } from '../core/loop.js';
import { currentTask } from '../core/context.js';
import { scheduler, type Simulation } from '../core/state.js';
import type { Task } from '../core/task.js';
import { type Timer, TimerQueue } from '../core/timers.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { checkWork, type Op, type Result } from '../core/work.js';
import { checkOptions, DeadlockError, invalidType, outOfRange, show } from '../errors.js';
import { warn } from '../output/streams.js';

// A run queue in seeded order and a clock that jumps. It takes one step a turn and lets every promise callback run
// before the next, so that the real scheduler's timing cannot show in the order.
/** Threads that take this many steps without letting the clock move are polling, and it moves regardless. */
const BUSY_STEPS = 50_000;
/** Real time after which a loop that the loader made preemptible stops. Long, since that is not repeatable. */
const LOOP_SLICE_MS = 100;
/** How often, in real time, to look again while only the outside world can make progress. */
const RECHECK_MS = 20;

/** As in a real process, a daemon's timer is no reason to go on. */
const isEssential = (timer: Timer): boolean => !(timer as Timer & { task?: Task }).task?.thread.daemon;

class Simulator implements Simulation, Runnable {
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
      scheduler.yieldAt = scheduler.sliceStart = scheduler.now + LOOP_SLICE_MS;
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

/** Numbers in [0, 1) that depend on `seed` alone: a Weyl sequence through MurmurHash3's finaliser. */
export function seededRandom(seed: number): () => number {
  let state = mix(mix(Math.floor(seed / 2 ** 32)) ^ seed);
  return () => (mix((state = (state + 0x9e3779b9) | 0)) >>> 0) / 2 ** 32;
}

function mix(bits: number): number {
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return bits ^ (bits >>> 16);
}

export interface SimulateOptions {
  /** A whole number that fixes the order of the threads. Without one, each run has a new order. */
  seed?: number;
}

/** What the body of a simulation is given. */
export interface SimulationInfo {
  readonly seed: number;
  /** Virtual milliseconds since the simulation began. */
  readonly now: number;
}

const SEED_NOTE = / \(simulate seed: -?\d+\)$/;

/** Puts the seed where a test runner shows it, and keeps the error the same object. */
function nameSeed(error: unknown, seed: number): unknown {
  if (error instanceof Error) {
    const { message: before, stack } = error;
    const message = `${String(before).replace(SEED_NOTE, '')} (simulate seed: ${seed})`;
    const define = (key: string, value: unknown, enumerable = false) =>
      Reflect.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
    define('seed', seed, true);
    if (before)
      define(
        'stack',
        stack?.replace(before, () => message),
      );
    if (define('message', message)) return error;
  }
  warn(`simulate() failed with seed ${seed}`);
  return error;
}

/** The waits that `root` is stuck in, or null if a promise, a socket or the like may yet wake it. */
function hopelessWaits(root: Task): Wait<unknown>[] | null {
  const waits: Wait<unknown>[] = [];
  for (const task of taskTree(root)) {
    if (task.waits().length === 0) return null;
    for (const wait of task.waits()) {
      if (wait.child !== null) continue;
      if (!wait.dependsOnThreads || wait.branches.some((branch) => hopelessWaits(branch) === null)) return null;
      waits.push(wait);
    }
  }
  return waits;
}

class Simulate extends Wait<unknown> implements ThreadWatcher {
  readonly handlesFailure = true;
  private readonly seed: number;
  private readonly simulator: Simulator;
  private readonly root: GreenThread;
  private deadlock: DeadlockError | null = null;
  private isEnding = false;

  constructor(work: unknown, seed: number) {
    super();
    const simulator = new Simulator(seed, () => this.stalled());
    const info: SimulationInfo = {
      seed,
      get now() {
        return simulator.now();
      },
    };
    const { thread, inherited } = currentTask();
    this.seed = seed;
    this.simulator = simulator;
    this.root = new GreenThread(thread.group, { ...inherited, mask: null, simulation: simulator }, work, [info]);
    this.root.name = 'simulate';
  }

  protected attempt(): Pending {
    this.root.watch(this);
    this.root.begin();
    return PENDING;
  }

  protected override withdraw(): void {
    this.end();
  }

  threadEnded(): void {
    this.end();
  }

  /** As in a Ractor, the threads that outlive the body are killed and awaited. */
  private end(): void {
    if (this.isEnding) return;
    this.isEnding = true;
    killAll(
      () => this.simulator.threads(),
      () => this.report(),
    );
  }

  private report(): void {
    if (this.isSettled) return;
    try {
      if (this.deadlock !== null) throw this.deadlock;
      this.succeed(this.root.result());
    } catch (error) {
      this.fail(nameSeed(error, this.seed));
    }
  }

  private stalled(): boolean {
    if (this.isSettled) return false;
    const lines: string[] = [];
    for (const thread of this.simulator.threads()) {
      const waits = hopelessWaits(thread);
      if (waits === null) return true;
      lines.push(`  ${thread} of ${thread.group} waits for ${waits.map((wait) => wait.describe()).join(' and ')}`);
    }
    const when = `at ${this.simulator.now()} ms of virtual time`;
    this.deadlock ??= new DeadlockError(`deadlock ${when}: every thread is waiting\n${lines.join('\n')}\n`);
    // If even the cleanup is stuck, its threads are left where they are.
    if (this.isEnding) this.report();
    this.end();
    this.simulator.poke();
    return false;
  }

  describe(): string {
    return `the end of simulate() with seed ${this.seed}`;
  }
}

/** Runs `work` in virtual time, with its threads in an order that depends only on the seed. A failure names the seed. */
export function simulate<R>(work: (simulation: SimulationInfo) => R, options?: SimulateOptions): Promise<Result<R>>;
export function simulate<T>(work: Op<T> | PromiseLike<T>, options?: SimulateOptions): Promise<T>;
export function simulate(work: unknown, options: SimulateOptions = {}): Promise<unknown> {
  try {
    checkWork('simulate()', work);
    options = checkOptions('simulate()', options, ['seed']);
    const { seed = Math.floor(Math.random() * 2 ** 31) } = options;
    if (typeof seed !== 'number') throw invalidType(`the seed of simulate() must be a number, not ${show(seed)}`);
    if (!Number.isSafeInteger(seed)) throw outOfRange(`the seed of simulate() must be a whole number, not ${seed}`);
    return new Simulate(work, seed).then();
  } catch (error) {
    return Promise.reject(error);
  }
}
