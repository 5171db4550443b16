import { coarseTime } from '../clock.js';
import * as cells from '../memory/cells.js';
import {
  BUSY_MS,
  BUSY_SINCE,
  IN_TURN,
  isMainNode,
  nodeFloats,
  nodeWords,
  selfBase,
  SWITCHES,
} from '../memory/nodes.js';
import { settings } from '../settings/values.js';
import { GreenThread } from './green-thread.js';
import { acquireGvl, releaseGvl } from './gvl.js';
import { readClock, showDaemon, showWhoRuns } from './heartbeat.js';
import { requestTick, type Runnable, runQueue, shouldYield, sliceEndOf } from './loop.js';
import { scheduler, type Threadless } from './state.js';
import type { Task } from './task.js';
import { markReady, markRunning, markWaiting } from './thread-states.js';

const { cellWords, cellFloats, CELL_WORDS } = cells;
const IN_TURN_WORD = selfBase + IN_TURN;
const BUSY_MS_FLOAT = selfBase / 2 + BUSY_MS;
const SWITCHES_FLOAT = selfBase / 2 + SWITCHES;

/** The times of the running turn. As arguments they would be allocated. It stops early when libuv is due. */
const turn = { end: 0.5, stopAt: 0.5 };

/** The scheduler's side of a Ractor: its threads, which take turns under its GVL. */
export class ThreadGroup implements Runnable {
  // What every turn reads comes first, and so shares cache lines.
  /** Tasks that wait for the GVL. */
  readyCount = 0;
  threadCount = 0;
  private firstReady: Task | Threadless | null = null;
  private lastReady: Task | Threadless | null = null;
  private hasTurnDue = false;
  /** In microseconds: what the first ready task has used of its slice, and what is left of the turn. 0 for a new one. */
  private sliceUsed = 0;
  private turnLeft = 0;
  private errands: (() => void)[] | null = null;

  /** The Ractor's handle. This package never looks inside. */
  ractor: object | null = null;
  /** The body that it runs: its own, or its pool's, or its served class. */
  bodyId = 0;
  /** Whether it counts among the Ractors that its node hosts, which a pool's runner does not. */
  isHosted = false;
  /** The thread of its body, which `abortOnException` raises in. */
  mainThread: GreenThread | null = null;
  /** Its live threads, linked from the newest. */
  newestThread: GreenThread | null = null;
  /** Its neighbours in `liveGroups`. */
  older: ThreadGroup | null = null;
  newer: ThreadGroup | null = null;
  ended = false;
  /** Whether it ended by returning, and not by a kill or an error. */
  hasReturned = false;

  private endListeners: Set<() => void> | null = null;
  private ambientThread: GreenThread | null = null;

  constructor(
    readonly id: number,
    readonly name: string | undefined,
    readonly daemon: boolean,
    /** Where its GVL and statistics are. Once the Ractor has ended, the node's resident cell. */
    public cell: number,
  ) {}

  /** The thread of code that runs in this Ractor outside any body. */
  get ambient(): GreenThread {
    return (this.ambientThread ??= GreenThread.ambientIn(this));
  }

  /** Its live threads, oldest first. Work that is running or queued without one gets it now. */
  threads(): GreenThread[] {
    if (scheduler.group === this) scheduler.threadless?.needThread();
    for (let ready = this.firstReady; ready !== null; ready = ready.nextReady)
      if ('needThread' in ready) ready.needThread();
    const threads: GreenThread[] = [];
    for (let thread = this.newestThread; thread !== null; thread = thread.older) threads.push(thread);
    return threads.reverse();
  }

  /** Calls `listener` when the Ractor ends, after its threads have. The result removes it. */
  onEnd(listener: () => void): () => void {
    (this.endListeners ??= new Set()).add(listener);
    return () => void this.endListeners?.delete(listener);
  }

  protected get hasEndListeners(): boolean {
    return this.endListeners !== null;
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
    if (scheduler.group === this) {
      releaseGvl(this);
      scheduler.group = null;
      scheduler.turnOver = true;
    }
    this.cell = cells.residentCell;
  }

  /** Runs `errand` under the GVL, before the next step of any thread. It must not throw. */
  post(errand: () => void): void {
    (this.errands ??= []).push(errand);
    if (scheduler.group === this) scheduler.fuel = scheduler.yieldAt = 0;
    this.requestTurn();
  }

  requestTurn(): void {
    if (!this.hasTurnDue) runQueue.push(this);
    this.hasTurnDue = true;
    requestTick();
  }

  enqueue(task: Task): void {
    const { thread } = task;
    if (scheduler.running?.thread !== thread || scheduler.running === task) markReady(thread);
    const { simulation } = task.inherited;
    if (simulation === null) return this.append(task, thread.daemon);
    this.countReady(task);
    simulation.enqueue(task);
  }

  /** Puts it last in the line for the GVL. Every call passes here, so `countReady` and `requestTurn` are written out. */
  append(ready: Task | Threadless, isDaemon: boolean): void {
    this.readyCount++;
    if (!isDaemon) scheduler.holds++;
    if (this.lastReady === null) this.firstReady = ready;
    else this.lastReady.nextReady = ready;
    this.lastReady = ready;
    if (scheduler.group === this) return;
    cellWords[this.cell * CELL_WORDS + cells.READY_THREADS] = this.readyCount;
    if (!this.hasTurnDue) runQueue.push(this);
    this.hasTurnDue = true;
    requestTick();
  }

  /** Queues a task that stopped at a safepoint: first if its slice has time left, otherwise last. */
  requeue(task: Task): void {
    const isSliceOver = scheduler.now >= sliceEndOf(task.thread);
    if (task.inherited.simulation !== null || (isSliceOver && this.firstReady !== null)) return task.ready();
    task.markQueued();
    this.countReady(task);
    task.nextReady = this.firstReady;
    this.firstReady = task;
    this.lastReady ??= task;
    this.sliceUsed = isSliceOver ? 0 : Math.ceil((scheduler.now - scheduler.sliceStart) * 1000);
    scheduler.preempted = task.thread;
  }

  private countReady(task: Task): void {
    this.readyCount++;
    if (!task.thread.daemon) scheduler.holds++;
  }

  runTurn(): void {
    this.hasTurnDue = false;
    if (!acquireGvl(this)) return;
    const { now, burstEnd } = scheduler;
    const end = now + (this.turnLeft === 0 ? settings.timeslice : this.takeTurnLeft());
    scheduler.turnStart = now;
    turn.end = end;
    scheduler.yieldAt = turn.stopAt = end < burstEnd ? end : burstEnd;
    scheduler.group = this;
    scheduler.turnOver = false;
    nodeWords[IN_TURN_WORD] = 1;
    if (!scheduler.isBusy) {
      scheduler.isBusy = true;
      nodeWords[selfBase + BUSY_SINCE] = coarseTime(now);
    }
    let switches = 0;
    try {
      for (;;) {
        if (this.errands !== null) this.runErrands();
        const task = this.firstReady;
        if (task === null) break;
        if ((this.firstReady = task.nextReady) === null) this.lastReady = null;
        else task.nextReady = null;
        scheduler.sliceStart = scheduler.now;
        if (this.sliceUsed !== 0) this.resumeSlice();
        this.runTask(task);
        switches++;
        if (this.firstReady !== null) shouldYield(task);
        else if (this.errands === null) break;
        if (scheduler.now >= turn.stopAt || scheduler.turnOver) break;
      }
    } finally {
      this.endTurn(switches);
    }
  }

  private takeTurnLeft(): number {
    const ms = this.turnLeft / 1000;
    this.turnLeft = 0;
    return ms;
  }

  private resumeSlice(): void {
    scheduler.sliceStart -= this.sliceUsed / 1000;
    this.sliceUsed = 0;
  }

  /** Runs a task that was queued, and the callers that it returns to. `scheduler.group` must be this group. */
  runTask(first: Task | Threadless): void {
    const thread = first.thread ?? (scheduler.observer !== null ? (first as Threadless).needThread() : null);
    const who = thread ?? (first as Threadless);
    const { daemon } = who;
    this.readyCount--;
    if (daemon) {
      showDaemon(true);
    } else {
      scheduler.holds--;
      scheduler.essentialRan = true;
    }
    if (scheduler.preempted !== null) endPreemption(thread);
    showWhoRuns(this, who);
    if (thread !== null) markRunning(thread);
    first.run();
    if (scheduler.continuation !== null) runContinuations();
    if (daemon) showDaemon(false);
    if (scheduler.preempted === null && first.thread !== null) markWaiting(first.thread);
  }

  private runErrands(): void {
    const errands = this.errands as (() => void)[];
    this.errands = null;
    for (const errand of errands) errand();
    scheduler.yieldAt = turn.stopAt;
  }

  private endTurn(switches: number): void {
    const elapsed = readClock() - scheduler.turnStart;
    nodeWords[IN_TURN_WORD] = 0;
    nodeFloats[BUSY_MS_FLOAT] += elapsed;
    nodeFloats[SWITCHES_FLOAT] += switches;
    if (scheduler.group === this) {
      const base = this.cell * CELL_WORDS;
      cellWords[base + cells.READY_THREADS] = this.readyCount;
      cellWords[base + cells.LIVE_THREADS] = this.threadCount;
      cellWords[base + cells.THREAD_SWITCHES] += switches;
      cellFloats[(base >> 1) + cells.RUN_MS] += elapsed;
      scheduler.group = null;
      releaseGvl(this);
    }
    if (this.firstReady !== null || this.errands !== null) this.queueRest();
  }

  private queueRest(): void {
    if (this.hasTurnDue) return;
    this.hasTurnDue = true;
    if (scheduler.now >= turn.end || scheduler.turnOver) return runQueue.push(this);
    // Only libuv's turn has come: the Ractor keeps its place.
    this.turnLeft = Math.ceil((turn.end - scheduler.now) * 1000);
    runQueue.unshift(this);
  }

  toString(): string {
    return `Ractor #${this.id}${this.name === undefined ? '' : ` ${JSON.stringify(this.name)}`}`;
  }
}

/** `next` is about to run. */
function endPreemption(next: GreenThread | null): void {
  if (scheduler.preempted !== next) markReady(scheduler.preempted as GreenThread);
  scheduler.preempted = null;
}

function runContinuations(): void {
  for (let task; (task = scheduler.continuation) !== null;) {
    scheduler.continuation = null;
    task.run();
  }
}

scheduler.resident = isMainNode
  ? new ThreadGroup(1, 'main', false, cells.MAIN_CELL)
  : new ThreadGroup(0, undefined, false, cells.residentCell);
