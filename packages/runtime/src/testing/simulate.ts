import { checkOptions, invalidType, outOfRange, show } from '../arguments.js';
import { currentTask } from '../core/context.js';
import { GreenThread, type ThreadWatcher } from '../core/green-thread.js';
import { taskTree } from '../core/interrupts.js';
import { killAll } from '../core/join.js';
import type { Task } from '../core/task.js';
import type { Op, Result } from '../core/types.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { checkWork } from '../core/work.js';
import { DeadlockError } from '../errors.js';
import { warn } from '../output/streams.js';
import { Simulator } from './simulator.js';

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
    checkOptions('simulate()', options, ['seed']);
    const { seed = Math.floor(Math.random() * 2 ** 31) } = options;
    if (typeof seed !== 'number') throw invalidType(`the seed of simulate() must be a number, not ${show(seed)}`);
    if (!Number.isSafeInteger(seed)) throw outOfRange(`the seed of simulate() must be a whole number, not ${seed}`);
    return new Simulate(work, seed).then();
  } catch (error) {
    return Promise.reject(error);
  }
}
