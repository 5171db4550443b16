// The workers that a pool has runners on, and which of them gets the next runner.
import { now, settings } from '#runtime:basics';
import { isAlive, nodeBase, nodes, nodeWords } from '#runtime:memory';
import { needSharedWorker, startDedicatedWorker } from '#runtime:workers';
import { addLoad, chooseWorker, existingWorker, isIdle, needWorker, workerIdOf } from '../placement/load.js';
import type { OwnWorkers } from './options.js';
import type { RunnerHandle } from './runner-handle.js';

const NO_SEAT = -1;
/** As `callsLeft`: no call that is taken back can raise it. */
const GIVEN_UP = -Infinity;

export class PoolWorker {
  readonly runners = new Set<RunnerHandle>();
  /** When its last call ended. */
  idleSince = now();

  constructor(
    readonly node: number,
    /** The shared worker that it is, or stands in for. */
    readonly seat: number,
    /** How many more calls it may be sent. At 0 or less, each of its runners ends as soon as it has none. */
    public callsLeft: number,
  ) {}

  /** Whether it was closed, and has not merely been sent its last call. */
  get isGivenUp(): boolean {
    return this.callsLeft === GIVEN_UP;
  }

  giveUp(): void {
    this.callsLeft = GIVEN_UP;
  }

  get isIdle(): boolean {
    return [...this.runners].every(({ size }) => size === 0);
  }
}

/** Whether Ractors other than pools' runners live there. */
export const hostsOthers = (node: number): boolean => node >= 0 && nodeWords[nodeBase(node) + nodes.HOSTED] > 0;

/** Where a new runner goes. `node` is as `spawnRactor` takes it. */
export interface Spot {
  seat: number;
  node: () => number;
}

const counted = (node: number): number => (addLoad(node, 1, 0), node);

export class PoolWorkers {
  list: PoolWorker[] = [];
  /** Its calls have held a worker beyond a slice while other Ractors lived there, so it keeps away from those. */
  hasLongCalls = false;
  /** The seat for the next runner, if one has been chosen. */
  nextSeat = NO_SEAT;
  private firstSeat = NO_SEAT;

  constructor(
    private readonly own: OwnWorkers | null,
    private readonly concurrency: number,
  ) {}

  get areShared(): boolean {
    return this.own === null && settings.mnThreads >= 0;
  }

  /** How many it has when all are started. */
  get most(): number {
    return this.areShared ? Math.min(this.concurrency, settings.maxCpu) : (this.own?.most ?? this.concurrency);
  }

  /** Null if its own workers are all there, and all about to be replaced. */
  findSpot(): Spot | null {
    if (this.areShared) return this.sharedSpot();
    const { own } = this;
    if (this.list.length < this.most)
      return { seat: NO_SEAT, node: () => startDedicatedWorker(own?.setup, own?.areManaged ?? false) };
    const open = this.list.filter(({ node, callsLeft }) => callsLeft > 0 && isAlive(node));
    if (open.length === 0) return null;
    const { node } = open.reduce((least, worker) => (worker.runners.size < least.runners.size ? worker : least));
    return { seat: NO_SEAT, node: () => counted(node) };
  }

  private sharedSpot(): Spot {
    const seat = this.nextSeat >= 0 && this.nextSeat < settings.maxCpu ? this.nextSeat : this.seatsByUse()[0].seat;
    this.nextSeat = NO_SEAT;
    const { maxCpu } = settings;
    const keepsAway = this.hasLongCalls && hostsOthers(existingWorker(seat));
    const sideSeat = maxCpu + (seat % (nodes.SEATS - maxCpu));
    return { seat, node: () => counted(keepsAway ? needSharedWorker(sideSeat) : needWorker(seat)) };
  }

  /** The shared workers, each with the number of this pool's runners there, fewest first. */
  private seatsByUse(): { seat: number; runners: number }[] {
    const { maxCpu } = settings;
    if (this.firstSeat < 0) this.firstSeat = workerIdOf(chooseWorker(now()));
    const counts = Array<number>(maxCpu).fill(0);
    for (const { seat, runners, callsLeft } of this.list) if (callsLeft > 0) counts[seat % maxCpu] += runners.size;
    const seats = counts.map((_, offset) => (this.firstSeat + offset) % maxCpu);
    return seats.map((seat) => ({ seat, runners: counts[seat] })).sort((a, b) => a.runners - b.runners);
  }

  /** Another shared worker than `worker` that has nothing to do, or has not been started. */
  idleSeatBeside(worker: PoolWorker): { seat: number; runners: number } | undefined {
    return this.seatsByUse().find(({ seat }) => {
      const node = this.list.find((each) => each.seat === seat)?.node ?? existingWorker(seat);
      return seat !== worker.seat && (node < 0 || isIdle(node));
    });
  }

  /** The worker that a new runner on `node` joins. */
  join(runner: RunnerHandle, seat: number): PoolWorker {
    let worker = this.list.find(({ node, callsLeft }) => node === runner.node && callsLeft > 0);
    if (worker === undefined) this.list.push((worker = new PoolWorker(runner.node, seat, this.own?.calls ?? Infinity)));
    worker.runners.add(runner);
    return worker;
  }

  leave(runner: RunnerHandle): void {
    const { worker } = runner;
    if (worker.runners.delete(runner) && worker.runners.size === 0)
      this.list = this.list.filter((each) => each !== worker);
  }

  /** Closes one runner to new calls, and not its whole worker. */
  separate(runner: RunnerHandle): PoolWorker {
    this.leave(runner);
    runner.worker = new PoolWorker(runner.node, NO_SEAT, GIVEN_UP);
    runner.worker.runners.add(runner);
    return runner.worker;
  }
}
