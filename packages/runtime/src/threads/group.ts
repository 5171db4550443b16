import * as cells from '../memory/cells.js';
import { isMainNode } from '../memory/nodes.js';
import { cpu } from '../scheduler/cpu.js';
import { acquireGvl, releaseGvl } from '../scheduler/gvl.js';
import { markReady, markRunning, markWaiting } from '../scheduler/lifecycle.js';
import { showDaemon, showGroup, showThread, showTurnEnd, showTurnStart } from '../scheduler/presence.js';
import { readClock, requestTick, type Runnable, runQueue, schedule, shouldYield } from '../scheduler/scheduler.js';
import type { Task } from '../scheduler/task.js';
import { settings } from '../settings/index.js';
import { GreenThread } from './green-thread.js';

const { cellWords, cellFloats, CELL_WORDS } = cells;

/** The scheduler's side of a Ractor: its threads, which take turns under its GVL. */
export class ThreadGroup implements Runnable {
  readonly id: number;
  readonly name: string | undefined;
  readonly daemon: boolean;
  /** Where its GVL and statistics are. Once the Ractor has ended, the node's resident cell. */
  cell: number;
  /** The Ractor's handle. This package never looks inside. */
  ractor: object | null = null;
  /** The thread of its body, which `abortOnException` raises in. */
  mainThread: GreenThread | null = null;
  /** Its live threads, linked from the newest. */
  newestThread: GreenThread | null = null;
  threadCount = 0;
  /** Tasks that wait for the GVL. */
  readyCount = 0;
  ended = false;
  /** Whether it ended by returning, and not by a kill or an error. */
  hasReturned = false;

  private firstReady: Task | null = null;
  private lastReady: Task | null = null;
  private hasTurnDue = false;
  /** What is left, in microseconds, of the slice of the first ready task and of the Ractor's turn; 0 for a new one. */
  private sliceLeft = 0;
  private turnLeft = 0;
  private errands: (() => void)[] | null = null;
  private endListeners: Set<() => void> | null = null;
  private ambientThread: GreenThread | null = null;

  constructor(id: number, name: string | undefined, daemon: boolean, cell: number) {
    this.id = id;
    this.name = name;
    this.daemon = daemon;
    this.cell = cell;
  }

  /** The thread of code that runs in this Ractor outside any body. */
  get ambient(): GreenThread {
    return (this.ambientThread ??= GreenThread.ambientIn(this));
  }

  /** Its live threads, oldest first. */
  threads(): GreenThread[] {
    const threads: GreenThread[] = [];
    for (let thread = this.newestThread; thread !== null; thread = thread.older) threads.push(thread);
    return threads.reverse();
  }

  /** Calls `listener` when the Ractor ends, after its threads have. The result removes it. */
  onEnd(listener: () => void): () => void {
    (this.endListeners ??= new Set()).add(listener);
    return () => void this.endListeners?.delete(listener);
  }

  end(hasReturned = true): void {
    const listeners = this.endListeners;
    this.ended = true;
    this.hasReturned = hasReturned;
    this.endListeners = this.mainThread = null;
    if (listeners !== null) for (const listener of listeners) listener();
  }

  /** Gives up the Ractor's own cell. Callbacks that outlive the Ractor can still start threads in it. */
  leaveCell(): void {
    if (cpu.group === this) {
      releaseGvl(this);
      cpu.group = null;
      cpu.turnOver = true;
    }
    this.cell = cells.residentCell;
  }

  /** Runs `errand` under the GVL, before the next step of any thread. It must not throw. */
  post(errand: () => void): void {
    (this.errands ??= []).push(errand);
    if (cpu.group === this) cpu.fuel = cpu.yieldAt = 0;
    this.requestTurn();
  }

  requestTurn(): void {
    if (this.hasTurnDue) return requestTick();
    this.hasTurnDue = true;
    schedule(this);
  }

  enqueue(task: Task): void {
    const { thread } = task;
    this.countReady(task);
    if (cpu.running?.thread !== thread || cpu.running === task) markReady(thread);
    const { simulation } = task.inherited;
    if (simulation !== null) return simulation.enqueue(task);
    if (this.lastReady === null) this.firstReady = task;
    else this.lastReady.nextReady = task;
    this.lastReady = task;
    if (cpu.group === this) return;
    cellWords[this.cell * CELL_WORDS + cells.READY_THREADS] = this.readyCount;
    this.requestTurn();
  }

  /** Queues a task that stopped at a safepoint: first if its slice has time left, otherwise last. */
  requeue(task: Task): void {
    const left = Math.floor((slice.end - cpu.now) * 1000);
    if (task.inherited.simulation !== null || (left <= 0 && this.firstReady !== null)) return task.ready();
    task.markQueued();
    this.countReady(task);
    task.nextReady = this.firstReady;
    this.firstReady = task;
    this.lastReady ??= task;
    this.sliceLeft = Math.max(left, 0);
    cpu.preempted = task.thread;
  }

  private countReady(task: Task): void {
    this.readyCount++;
    if (!task.thread.daemon) cpu.holds++;
  }

  runTurn(): void {
    this.hasTurnDue = false;
    if (!acquireGvl(this)) return;
    const start = cpu.now;
    const { timeslice } = settings;
    const turnEnd = start + (this.turnLeft > 0 ? this.turnLeft / 1000 : timeslice);
    const stopAt = Math.min(turnEnd, cpu.burstEnd);
    let switches = 0;
    cpu.group = this;
    cpu.turnOver = false;
    showTurnStart(start);
    showGroup(this);
    try {
      do {
        if (this.errands !== null) this.runErrands();
        const task = this.firstReady;
        if (task === null) break;
        if ((this.firstReady = task.nextReady) === null) this.lastReady = null;
        task.nextReady = null;
        const sliceEnd =
          cpu.now + (this.sliceLeft > 0 ? this.takeSliceLeft() : (timeslice / 8) * task.thread.sliceEighths);
        slice.end = sliceEnd;
        cpu.yieldAt = sliceEnd < stopAt ? sliceEnd : stopAt;
        this.runTask(task);
        switches++;
        if (this.firstReady !== null) shouldYield(task);
      } while (cpu.now < stopAt && !cpu.turnOver);
    } finally {
      this.endTurn(start, turnEnd, switches);
    }
  }

  private takeSliceLeft(): number {
    const ms = this.sliceLeft / 1000;
    this.sliceLeft = 0;
    return ms;
  }

  /** Runs a task that was queued, and the callers that it returns to. `cpu.group` must be this group. */
  runTask(first: Task): void {
    const { thread } = first;
    const { daemon } = thread;
    this.readyCount--;
    if (daemon) {
      showDaemon(true);
    } else {
      cpu.holds--;
      cpu.essentialRan = true;
    }
    if (cpu.preempted !== null) {
      if (cpu.preempted !== thread) markReady(cpu.preempted);
      cpu.preempted = null;
    }
    showThread(thread);
    markRunning(thread);
    for (let task: Task | null = first; task !== null; task = cpu.continuation) {
      cpu.continuation = null;
      task.run();
    }
    if (daemon) showDaemon(false);
    if (cpu.preempted === null) markWaiting(thread);
  }

  private runErrands(): void {
    const errands = this.errands as (() => void)[];
    this.errands = null;
    for (const errand of errands) errand();
  }

  private endTurn(start: number, turnEnd: number, switches: number): void {
    const elapsed = readClock() - start;
    showTurnEnd(elapsed, switches);
    if (cpu.group === this) {
      const base = this.cell * CELL_WORDS;
      cellWords[base + cells.READY_THREADS] = this.readyCount;
      cellWords[base + cells.LIVE_THREADS] = this.threadCount;
      cellWords[base + cells.THREAD_SWITCHES] += switches;
      cellFloats[base / 2 + cells.RUN_MS] += elapsed;
      cpu.group = null;
      releaseGvl(this);
    }
    this.turnLeft = 0;
    if (this.hasTurnDue || (this.firstReady === null && this.errands === null)) return;
    this.hasTurnDue = true;
    if (cpu.now >= turnEnd || cpu.turnOver) return runQueue.push(this);
    // Only libuv's turn has come: the Ractor keeps its place.
    this.turnLeft = Math.ceil((turnEnd - cpu.now) * 1000);
    runQueue.unshift(this);
  }

  toString(): string {
    return `Ractor #${this.id}${this.name === undefined ? '' : ` ${JSON.stringify(this.name)}`}`;
  }
}

/** When the running thread's slice ends. */
const slice = { end: 0.5 };

cpu.resident = isMainNode
  ? new ThreadGroup(1, 'main', false, cells.MAIN_CELL)
  : new ThreadGroup(0, undefined, false, cells.residentCell);
