// Which interrupt reaches which task. Kill and timeout are a sticky `cancelled` on a task, which also covers the
// tasks below it, down to a shield. `raise` is a queue on the thread, and each entry is thrown once.
import { Cancelled, KilledError, SHARING_ADVICE, TimeoutError } from '../errors.js';
import { scheduler } from './state.js';
import type { Task } from './task.js';
import type { Wait } from './wait.js';

export type Timing = 'immediate' | 'onBlocking' | 'never';
export type InterruptClass = abstract new (...args: never[]) => unknown;

/** One `handleInterrupt` call, and those around it. */
export interface Mask {
  readonly Class: InterruptClass;
  readonly timing: Timing;
  readonly outer: Mask | null;
}

export interface Interrupt {
  readonly reason: unknown;
  /** For a raise: it came after a kill, which goes first wherever both can be delivered. */
  readonly isAfterKill?: boolean;
}

/** A loop that has swallowed one kill or timeout this often is ended. */
const RUNAWAY_DELIVERIES = 10_000;
/** An async body may serve any number of requests, and the cleanup of each may try a few waits. */
const DELIVERIES_PER_WAIT = 16;

/** Each `Cancelled` that was aimed at some work, and not made by the program. */
const aimed = new WeakSet<Cancelled>();

export class Cancellation implements Interrupt {
  readonly reason: Cancelled;
  /** A thread that kills itself means it. */
  ignoresMasks = false;
  /** A kill by `scope`, `all` or `race`, which has already passed the masks that the thread was born with. */
  isByOwner = false;
  /** How often the work has been told. */
  deliveries = 0;
  /** Whether it has been thrown into the work, so that what starts from here on is cleanup. */
  wasThrown = false;
  /** Whether that cleanup has been warned of a call that it made in vain. */
  hasDroppedCall = false;
  /** How many more waits than one it found when it came. */
  extraWaits = 0;

  constructor(reason: 'kill' | 'timeout') {
    this.reason = new Cancelled(reason);
    aimed.add(this.reason);
  }

  get isSwallowed(): boolean {
    return this.deliveries > RUNAWAY_DELIVERIES + this.extraWaits * DELIVERIES_PER_WAIT;
  }
}

export function matchesClass(reason: unknown, Class: InterruptClass): boolean {
  if (Class === Object || reason instanceof Class) return true;
  return Class === TimeoutError && reason instanceof Cancelled && reason.reason === 'timeout';
}

function isUnmasked(task: Task, reason: unknown, blocks: boolean, outermost: Mask | null): boolean {
  for (let mask = task.inherited.mask; mask !== outermost && mask !== null; mask = mask.outer) {
    if (matchesClass(reason, mask.Class))
      return mask.timing === 'immediate' || (blocks && mask.timing === 'onBlocking');
  }
  return true;
}

/** The outermost kill or timeout that can reach `task` now. */
export function pendingCancellation(task: Task, blocks: boolean): Cancellation | null {
  let found: Cancellation | null = null;
  for (let source: Task | null = task; source !== null; source = source.parent) {
    const { cancellation } = source;
    // A timeout answers only to the masks inside it; a kill also to those that the thread was born with.
    const outermost = source.parent === null && !cancellation?.isByOwner ? null : source.inherited.mask;
    if (cancellation && (cancellation.ignoresMasks || isUnmasked(task, cancellation.reason, blocks, outermost))) {
      found = cancellation;
    }
    if (source.isShield) break;
  }
  return found;
}

function pendingRaise(task: Task, blocks: boolean): Interrupt | null {
  const raised = task.thread.extras?.raised;
  if (raised === undefined || raised.length === 0) return null;
  for (let above: Task | null = task; above !== null; above = above.parent) if (above.isShield) return null;
  return raised.find(({ reason }) => isUnmasked(task, reason, blocks, null)) ?? null;
}

export function pendingInterrupt(task: Task, blocks: boolean): Interrupt | null {
  const cancellation = pendingCancellation(task, blocks);
  if (cancellation !== null && cancellation.deliveries > 0) return cancellation;
  const raise = pendingRaise(task, blocks);
  return raise?.isAfterKill ? (cancellation ?? raise) : (raise ?? cancellation);
}

function markDelivered(task: Task, interrupt: Interrupt): void {
  const raised = task.thread.extras?.raised;
  if (interrupt instanceof Cancellation) {
    if (raised && interrupt === task.thread.cancellation && !interrupt.wasThrown) raised.length = 0;
    interrupt.deliveries++;
    interrupt.wasThrown = true;
  } else if (raised?.includes(interrupt)) {
    raised.splice(raised.indexOf(interrupt), 1);
  }
}

export function takeInterrupt(task: Task, blocks: boolean): Interrupt | null {
  const interrupt = pendingInterrupt(task, blocks);
  if (interrupt !== null) markDelivered(task, interrupt);
  return interrupt;
}

/** What `error` is to `task`: another's `Cancelled`, which came through a shared promise, is a failure like any other. */
export function asSeenBy(task: Task, error: unknown): unknown {
  if (!(error instanceof Cancelled && aimed.has(error))) return error;
  for (let above: Task | null = task; above !== null; above = above.parent) if (above.cancellation) return error;
  const how = error.reason === 'kill' ? 'was killed' : 'timed out';
  return new KilledError(`this promise belongs to other work, which ${how}. ${SHARING_ADVICE}`, { cause: error });
}

/** `root` and every task that runs on behalf of one of its waits. */
export function taskTree(root: Task): Task[] {
  const tasks = [root];
  for (const task of tasks) {
    for (const { child } of task.waits()) if (child !== null) tasks.push(child);
  }
  return tasks;
}

/** Tells `root` and the tasks below it of a new interrupt, and aborts each wait that it can reach. */
export function alert(root: Task): void {
  const tasks = taskTree(root);
  // Work in its first step is not yet behind a wait of its parent.
  for (let task = scheduler.running; task?.thread === root.thread; task = task.parent) task.alerted = true;
  // Chosen before any is delivered, so that one raise reaches all the waits of an async body.
  const hits: [Task, Wait<unknown>, Interrupt][] = [];
  for (const task of tasks) {
    task.alerted = true;
    for (const wait of task.waits()) {
      const isOpen = wait.child === null && !wait.isSettled && wait.isInterruptible;
      const interrupt = isOpen ? pendingInterrupt(task, wait.blocks) : null;
      if (interrupt !== null) hits.push([task, wait, interrupt]);
    }
  }
  const told = new Set<Interrupt>();
  for (const [task, wait, interrupt] of hits) {
    if (wait.isSettled || !wait.isInterruptible) continue;
    if (!told.has(interrupt)) markDelivered(task, interrupt);
    else if (interrupt instanceof Cancellation) interrupt.extraWaits++;
    told.add(interrupt);
    wait.abort(interrupt.reason);
  }
  for (const task of tasks) task.noticeCancellation();
}

// How a kill or timeout looks to code that knows only AbortSignal.

/** Aborts with an Error, which is what Node's APIs expect. Without a cancellation, the work has simply ended. */
export function abortFor(controller: AbortController, cancellation: Cancellation | null): void {
  if (controller.signal.aborted) return;
  if (cancellation === null) return controller.abort();
  const { reason, message } = cancellation.reason;
  controller.abort(reason === 'timeout' ? new TimeoutError(message) : new KilledError(message));
}

export function isCausedBy(signal: AbortSignal, error: unknown): boolean {
  return signal.aborted && (error === signal.reason || (error as Error | null)?.name === 'AbortError');
}
