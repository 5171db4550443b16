// A depth-first search of every interleaving with at most `bound` preemptions. A switch away from a thread that has
// blocked or ended is free. Two things keep it small without losing a behaviour: a state that has been searched with
// as many preemptions left is skipped, and a thread is preempted only before a step that another's can conflict with.
import { Machine, type Step, type Value } from './machine.js';
import { Modules, type Patch } from './modules.js';
import { type Point, Replayer } from './replay.js';
import { Context, type Scenario } from './scenario.js';
import { nameOf } from './stand-ins.js';

export interface Verdict {
  /** What went wrong, and the steps that led there; null if nothing did. */
  failure: string | null;
  /** Distinct end states, and distinct states where the search had a choice. */
  endings: number;
  states: number;
}

class Failure extends Error {}

function describeStep(step: Step, result: Value): string {
  if (!('address' in step)) return step.kind;
  const operands = step.kind === 'load' || step.kind === 'notify' ? '' : ` ${step.operand}`;
  const replacement = step.kind === 'compareExchange' ? ` ${step.replacement}` : '';
  return `${step.kind} ${nameOf(step.address)}${operands}${replacement} -> ${result}`;
}

class Search {
  private readonly scenario: Scenario;
  /** The scenario's threads, then `check` and `setUp`. */
  private readonly names: string[];
  private readonly count: number;
  private readonly machine: Machine;
  private readonly replayers: Replayer[];
  private readonly points: Point[] = [];
  private readonly trail: [thread: number, step: Step, result: Value][] = [];
  /** For each address, the threads that have been seen to touch it and to write it, as bits. */
  private readonly users = new Map<number, { touch: number; write: number }>();
  private hasNewConflict = false;
  private readonly budgets = new Map<string, number>();
  private readonly endings = new Set<string>();

  constructor(scenario: Scenario, patches: readonly Patch[]) {
    const { threads, check = () => {}, setUp = () => {} } = scenario;
    const modules = new Modules([...(scenario.patches ?? []), ...patches]);
    this.scenario = scenario;
    this.names = [...Object.keys(threads), 'check', 'setUp'];
    this.count = this.names.length - 2;
    this.machine = new Machine(this.names.length);
    this.replayers = [...Object.values(threads), check, setUp].map(
      (body, thread) => new Replayer(thread, this.machine, (take) => body(new Context(take, modules, this.names))),
    );
  }

  run(bound: number): Verdict {
    let failure = null;
    try {
      this.points.push(...this.replayers.map((replayer) => replayer.start()));
      this.runAlone(this.count + 1);
      this.users.clear();
      this.trail.length = 0;
      // Low bounds go first, so that a failure comes with its simplest interleaving.
      for (let budget = 0; budget <= bound; budget += this.hasNewConflict ? 0 : 1) {
        this.hasNewConflict = false;
        this.budgets.clear();
        this.visit(-1, budget);
      }
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      const steps = this.trail.map(
        ([thread, step, result]) => `  ${this.names[thread]}: ${describeStep(step, result)}`,
      );
      failure = [error.message, ...steps].join('\n');
    }
    return { failure, endings: this.endings.size, states: this.budgets.size };
  }

  private canRun(thread: number): boolean {
    return this.machine.canRun(thread, this.points[thread].step);
  }

  private advance(thread: number): void {
    const point = this.points[thread];
    const { step } = point;
    if (step.kind === 'fail') throw new Failure(`${this.names[thread]} failed: ${step.message}`);
    if ('address' in step) this.noteUse(thread, step.address, step.kind !== 'load' && step.kind !== 'until');
    const result = this.machine.perform(thread, step);
    this.trail.push([thread, step, result]);
    this.points[thread] = this.replayers[thread].after(point, result);
  }

  private noteUse(thread: number, address: number, writes: boolean): void {
    if (!this.users.has(address)) this.users.set(address, { touch: 0, write: 0 });
    const users = this.users.get(address)!;
    const wasContended = this.isContended(address);
    users.touch |= 1 << thread;
    if (writes) users.write |= 1 << thread;
    if (!wasContended && this.isContended(address)) this.hasNewConflict = true;
  }

  private isContended(address: number): boolean {
    const users = this.users.get(address);
    return users !== undefined && users.write !== 0 && (users.touch & (users.touch - 1)) !== 0;
  }

  private isPrivate(step: Step): boolean {
    return step.kind === 'fail' || ('address' in step && !this.isContended(step.address));
  }

  private runAlone(thread: number): void {
    while (this.canRun(thread)) this.advance(thread);
    if (this.points[thread].step.kind !== 'end') throw new Failure(`${this.names[thread]} hangs`);
  }

  /** Leaves the machine as it found it. */
  private visit(running: number, budget: number, mustStep = false): void {
    const { machine, points, trail } = this;
    const [mark, saved, steps] = [machine.mark, [...points], trail.length];
    if (mustStep) this.advance(running);
    while (running >= 0 && this.canRun(running) && (budget === 0 || this.isPrivate(points[running].step))) {
      this.advance(running);
    }
    this.branch(running >= 0 && this.canRun(running) ? running : -1, budget);
    machine.rewind(mark);
    points.splice(0, saved.length, ...saved);
    trail.length = steps;
  }

  private branch(running: number, budget: number): void {
    const threads = Array.from({ length: this.count }, (_, thread) => thread);
    const places = threads.map((thread) => (this.hasGone(thread) ? 0 : this.points[thread].id));
    const state = `${running} ${places} ${this.machine.fingerprint}`;
    if ((this.budgets.get(state) ?? -1) >= budget) return;
    this.budgets.set(state, budget);

    const ready = threads.filter((thread) => this.canRun(thread));
    for (const thread of ready) this.visit(thread, running < 0 || thread === running ? budget : budget - 1, true);
    if (ready.length > 0) return;

    this.endings.add(state);
    const hung = threads.filter((thread) => !this.hasGone(thread)).map((thread) => this.names[thread]);
    const victim = hung.find((name) => !this.scenario.daemons?.includes(name));
    if (victim !== undefined) throw new Failure(`${victim} hangs`);
    this.runAlone(this.count);
  }

  private hasGone(thread: number): boolean {
    return this.points[thread].step.kind === 'end' || this.machine.isDead(thread);
  }
}

export function explore(scenario: Scenario, bound: number, patches: readonly Patch[] = []): Verdict {
  return new Search(scenario, patches).run(bound);
}
