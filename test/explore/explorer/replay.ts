// Ordinary synchronous code cannot be paused. But a thread is a function of what its steps have returned, so it can be
// run again from the start, fed the same results, and stopped by a throw. What it does next after each history is kept
// in a tree, so most interleavings need no replay at all.
import type { Machine, Step, Value } from './machine.js';
import type { TakeStep } from './stand-ins.js';

const MAX_STEPS = 3000;
const STOP = Symbol('stop');
let lastId = 0;

/** A point in a thread's run: it has had the results on the path from the root, and is about to take `step`. */
export class Point {
  readonly id = ++lastId;
  readonly parent: Point | null;
  readonly result: Value;
  readonly step: Step;
  readonly next = new Map<Value, Point>();

  constructor(parent: Point | null, result: Value, step: Step) {
    this.parent = parent;
    this.result = result;
    this.step = step;
    parent?.next.set(result, this);
  }
}

export class Replayer {
  private readonly thread: number;
  private readonly machine: Machine;
  private readonly run: (take: TakeStep) => void;

  constructor(thread: number, machine: Machine, run: (take: TakeStep) => void) {
    this.thread = thread;
    this.machine = machine;
    this.run = run;
  }

  start(): Point {
    return this.discover(null, 0);
  }

  after(point: Point, result: Value): Point {
    return point.next.get(result) ?? this.discover(point, result);
  }

  /** Replays up to the new point, then runs on alone until it blocks, since the search will try that way too. */
  private discover(from: Point | null, firstResult: Value): Point {
    const { machine, thread } = this;
    const history = from === null ? [] : [firstResult];
    for (let point = from; point?.parent; point = point.parent) history.push(point.result);
    const { mark } = machine;
    let first: Point | undefined;
    let [last, result, steps, isStopped] = [from, firstResult, history.length, false];

    const reach = (step: Step): void => {
      last = new Point(last, result, step);
      first ??= last;
    };
    const take: TakeStep = (step) => {
      if (isStopped) throw STOP;
      if (history.length > 0) return history.pop()!;
      reach(step);
      // A spin may be waiting for another thread, so only one that the search itself has come this far in is endless.
      isStopped = !machine.canRun(thread, step) || ++steps >= MAX_STEPS;
      if (isStopped) throw STOP;
      return (result = machine.perform(thread, step));
    };

    try {
      if (steps >= MAX_STEPS) throw new Error(`still running after ${MAX_STEPS} steps`);
      this.run(take);
      if (!isStopped) reach({ kind: 'end' });
    } catch (error) {
      if (!isStopped) reach({ kind: 'fail', message: String(error) });
    }
    machine.rewind(mark);
    return first!;
  }
}
