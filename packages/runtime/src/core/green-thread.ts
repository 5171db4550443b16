import type { AsyncResource } from 'node:async_hooks';
import { setImmediate } from '../real-timers.js';
import { inspect } from 'node:util';
import { Cancelled, ClosedError, invalidType, KilledError, show, ThreadError } from '../errors.js';
import { idSource, IS_KILLING_ALL, isMainNode, nodeWords, THREAD_ID_BLOCKS } from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import type { ThreadGroup } from './group.js';
import { alert, Cancellation, type Interrupt, taskTree } from './interrupts.js';
import { Join, ThreadEnd } from './join.js';
import { currentTask, emptyContext } from './context.js';
import { type Inherited, NOTHING_INHERITED, scheduler } from './state.js';
import { Task, TaskExtras } from './task.js';
import { AMBIENT, DONE, FAILED, KILLED, markEnded, READY, RUNNING, WAITING } from './thread-states.js';
import type { Wait } from './wait.js';
import { type Selectable, selectable, WaitList } from './wait-list.js';
import type { Status } from './work.js';

/** A lock that its thread must give up on dying. */
export interface HeldLock {
  abandon(thread: GreenThread): void;
}

/** Is told, synchronously, that a thread has ended. */
export interface ThreadWatcher {
  /** Whether it takes care of a failure, which is then not printed. */
  readonly handlesFailure: boolean;
  threadEnded(thread: GreenThread): void;
}

class ThreadExtras extends TaskExtras {
  readonly raised: Interrupt[] = [];
  locks: Set<HeldLock> | null = null;
  variables: Map<unknown, unknown> | null = null;
  watchers: Set<ThreadWatcher> | null = null;
  /** The `scope`, `all` or `race` that kills and awaits it. The end of the Ractor leaves that to the owner. */
  owner: ThreadWatcher | null = null;
}

/** The process-wide defaults are per worker, as all module state is. */
export const threadDefaults = { reportOnException: true, abortOnException: false };

export const nextThreadId = idSource(THREAD_ID_BLOCKS);

const REPORTS = 1;
const ABORTS = 2;
const DAEMON = 4;
const PRIORITY_SHIFT = 3;

/** Every group on this node that has a live thread, oldest first. They are linked, which costs less than a Set. */
export const liveGroups = {
  newest: null as ThreadGroup | null,

  add(group: ThreadGroup): void {
    if ((group.older = this.newest) !== null) group.older.newer = group;
    this.newest = group;
  },

  delete(group: ThreadGroup): void {
    const { older, newer } = group;
    if (newer === null) this.newest = older;
    else newer.older = older;
    if (older !== null) older.newer = newer;
    group.older = group.newer = null;
  },

  [Symbol.iterator](): Iterator<ThreadGroup> {
    const groups: ThreadGroup[] = [];
    for (let group = this.newest; group !== null; group = group.older) groups.push(group);
    return groups.reverse().values();
  },
};

/** A green thread: the root of a tree of tasks, and the handle that users hold. */
export class GreenThread<T = unknown> extends Task {
  name: string | undefined = undefined;
  /** Only a call's thread has one. */
  declare readonly callKey?: number;
  state = WAITING;
  /** Its result or error, once it has ended. */
  outcome: unknown = undefined;
  declare extras: ThreadExtras | null;
  older: GreenThread | null = null;
  private newer: GreenThread | null = null;
  private joiners: WaitList | null = null;
  private traits: number;

  /** Makes a thread that has not begun: set its options, then call `begin`. */
  constructor(
    readonly group: ThreadGroup,
    inherited: Inherited,
    work: unknown,
    args: readonly unknown[] | null,
    origin?: AsyncResource,
    readonly id = nextThreadId(),
  ) {
    super(null, inherited, work, args, origin);

    this.traits =
      (3 << PRIORITY_SHIFT) |
      (group.daemon && !group.ended ? DAEMON : 0) |
      (threadDefaults.reportOnException ? REPORTS : 0);
  }

  /** A thread, not yet begun, that inherits from the code that `creator` runs. */
  static childOf<T>(creator: Task, work: unknown, args: readonly unknown[] | null): GreenThread<T> {
    const thread = new GreenThread<T>(creator.thread.group, creator.inherited, work, args);
    thread.traits = (thread.traits & (DAEMON | REPORTS)) | (creator.thread.traits & (7 << PRIORITY_SHIFT));
    return thread;
  }

  static ambientIn(group: ThreadGroup): GreenThread {
    const isMain = isMainNode && group === scheduler.resident;
    const thread = new GreenThread(group, NOTHING_INHERITED, null, null, emptyContext, isMain ? 1 : undefined);
    thread.state = AMBIENT;
    thread.daemon = false;
    if (isMain) thread.name = 'main';
    return thread;
  }

  begin(): this {
    this.enlist();
    if (scheduler.observer !== null) scheduler.observer.threadEvent('started', this);
    this.ready();
    return this;
  }

  /** Makes it one of its Ractor's live threads. */
  protected enlist(): void {
    const { group } = this;
    if ((this.older = group.newestThread) !== null) this.older.newer = this;
    else liveGroups.add(group);
    group.newestThread = this;
    group.threadCount++;
  }

  private setTrait(trait: number, on: boolean): void {
    this.traits = on ? this.traits | trait : this.traits & ~trait;
  }

  get daemon(): boolean {
    return (this.traits & DAEMON) !== 0;
  }

  /** Only before `begin`. */
  set daemon(on: boolean) {
    this.setTrait(DAEMON, on);
  }

  get isOwned(): boolean {
    return this.extras !== null && this.extras.owner !== null;
  }

  get reportOnException(): boolean {
    return (this.traits & REPORTS) !== 0;
  }

  set reportOnException(on: boolean) {
    this.setTrait(REPORTS, on);
  }

  get abortOnException(): boolean {
    return (this.traits & ABORTS) !== 0;
  }

  set abortOnException(on: boolean) {
    this.setTrait(ABORTS, on);
  }

  get priority(): number {
    return (this.traits >> PRIORITY_SHIFT) - 3;
  }

  set priority(priority: number) {
    if (typeof priority !== 'number' || Number.isNaN(priority)) {
      throw invalidType(`a thread's priority is a number from -3 to 3, not ${show(priority)}`);
    }
    const clamped = Math.min(3, Math.max(-3, Math.trunc(priority)));
    this.traits = (this.traits & ((1 << PRIORITY_SHIFT) - 1)) | ((clamped + 3) << PRIORITY_SHIFT);
  }

  /** Its slice in eighths of the base slice. A fraction would be allocated at every switch that does not inline this. */
  get sliceEighths(): number {
    return 1 << (this.traits >> PRIORITY_SHIFT);
  }

  get hasEnded(): boolean {
    return this.state >= DONE;
  }

  get status(): Status {
    if (this.hasEnded) return this.state === DONE ? 'done' : this.state === KILLED ? 'killed' : 'failed';
    if (currentTask().thread === this && (scheduler.running !== null || this.generator === null)) return 'running';
    return this.state === READY || (this.state === RUNNING && scheduler.preempted === this) ? 'ready' : 'waiting';
  }

  get variables(): Map<unknown, unknown> {
    return (this.needExtras().variables ??= new Map());
  }

  get signal(): AbortSignal {
    let task: Task | null = currentTask();
    if (task.thread !== this) return this.ownSignal;
    while (task !== null && !task.hasOwnSignal) task = task.parent;
    return (task ?? this).ownSignal;
  }

  override needExtras(): ThreadExtras {
    return (this.extras ??= new ThreadExtras());
  }

  /** The thread must not have ended. */
  watch(watcher: ThreadWatcher): void {
    (this.needExtras().watchers ??= new Set()).add(watcher);
  }

  unwatch(watcher: ThreadWatcher): void {
    this.extras?.watchers?.delete(watcher);
  }

  join(): Wait<void> {
    return new Join<void>(this, false);
  }

  value(): Wait<T> {
    return new Join<T>(this, true);
  }

  /** The result of an ended thread, as `value()` gives it. */
  result(): T {
    if (this.state === FAILED) throw this.outcome;
    if (this.state === KILLED) throw new KilledError(`${this} was killed, so it has no value`);
    return this.outcome as T;
  }

  needJoiners(): WaitList {
    return (this.joiners ??= new WaitList());
  }

  [selectable](): Selectable<T> {
    return new ThreadEnd(this);
  }

  kill(): void {
    if (this.state === AMBIENT) return this.id === 1 ? process.exit() : undefined;
    if (this.hasEnded) return;
    const cancellation = this.cancellation ?? new Cancellation('kill');
    const isOnStack = scheduler.running?.thread === this || (this.generator === null && currentTask().thread === this);
    if (isOnStack && !scheduler.isPolling) cancellation.ignoresMasks = true;
    this.cancel(cancellation);
  }

  raise(error: unknown = new Error('unhandled exception')): void {
    if (this.hasEnded) return;
    const { raised } = this.needExtras();
    const interrupt = { reason: error, isAfterKill: this.cancellation !== null };
    raised.push(interrupt);
    alert(this);
    if (this.state !== AMBIENT || !raised.includes(interrupt)) return;
    // The main program may never wait again, and the error must not vanish.
    setImmediate(() => {
      if (!raised.includes(interrupt) || this.awaiters !== null) return;
      raised.splice(raised.indexOf(interrupt), 1);
      throw error;
    });
  }

  wakeup(): void {
    if (this.hasEnded) throw new ThreadError(`${this} has ended, so it cannot be woken`);
    for (const task of taskTree(this)) for (const wait of task.waits()) wait.wakeup();
  }

  protected override onSettle(): void {
    if (this.extras?.locks) for (const lock of this.extras.locks) lock.abandon(this);
  }

  protected onEnd(succeeded: boolean, outcome: unknown): void {
    const { group, older, newer } = this;
    if (newer === null) group.newestThread = older;
    else newer.older = older;
    if (older !== null) older.newer = newer;
    this.older = this.newer = null;
    if (--group.threadCount === 0) liveGroups.delete(group);

    const wasKilled = succeeded
      ? this.cancellation !== null
      : outcome instanceof Cancelled || this.isEchoOfKill(outcome);
    const state = wasKilled ? KILLED : succeeded ? DONE : FAILED;
    if (state !== KILLED) this.outcome = outcome;
    markEnded(this, state);
    const watchers = this.extras?.watchers;
    if (state === FAILED) {
      this.reportFailure(this.isOwned || !!this.joiners?.size || [...(watchers ?? [])].some((w) => w.handlesFailure));
    }
    this.afterEnd();
    this.joiners?.wakeAll();
    const { extras } = this;
    if (extras === null) return;
    extras.owner?.threadEnded(this);
    extras.owner = null;
    if (watchers) for (const watcher of watchers) watcher.threadEnded(this);
    extras.watchers = null;
  }

  /** Nodes are told to kill their threads one by one. Whoever meets the end of another first is about to be killed too. */
  private isEchoOfKill(error: unknown): boolean {
    if (this.group.id === 1 || Atomics.load(nodeWords, IS_KILLING_ALL) === 0) return false;
    // Cleanup that such an error cuts short is still worth a word.
    return (error instanceof KilledError || error instanceof ClosedError) && !this.cancellation?.deliveries;
  }

  /** It has its final state, and nobody else has been told yet. */
  protected afterEnd(): void {}

  protected reportFailure(isAwaited: boolean): void {
    if (!isAwaited && this.reportOnException) {
      warn(`${this} of ${this.group} failed, and nobody is waiting for it:\n${inspect(this.outcome)}`);
    }
    if (this.abortOnException || (threadDefaults.abortOnException && !this.isOwned)) {
      (this.group.mainThread ?? this.group.ambient).raise(this.outcome);
    }
  }

  override toString(): string {
    return `Thread #${this.id}${this.name === undefined ? '' : ` ${JSON.stringify(this.name)}`}`;
  }

  [inspect.custom](): string {
    return `<${this} ${this.status}>`;
  }
}
