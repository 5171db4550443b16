// What the main thread asks of every node, itself included, when the program ends or deadlocks.
import { clearTimeout, setTimeout } from '../real-timers.js';
import { callNode } from '../calls/node-calls.js';
import { backtraceOf, formatFrame } from '../core/backtrace.js';
import type { Following } from '../core/following.js';
import { type GreenThread, liveGroups } from '../core/green-thread.js';
import { taskTree } from '../core/interrupts.js';
import { killAll } from '../core/join.js';
import { scheduler } from '../core/state.js';
import { whenAllFinished } from '../core/unfinished.js';
import type { Wait } from '../core/wait.js';
import { IS_KILLING_ALL, nodeBase, nodeWords, STUCK } from '../memory/nodes.js';

export const allThreads = (): GreenThread[] => [...liveGroups].flatMap((group) => group.threads());

export function hasUnkilledThreads(): boolean {
  for (const group of liveGroups) {
    for (let thread = group.newestThread; thread !== null; thread = thread.older) if (!thread.cancellation) return true;
  }
  return false;
}

/** Kills the threads of this node, and resolves once their cleanup has run. */
export function killThreads(which: 'all' | 'all but the main Ractor'): Promise<void> {
  const isSpared = (thread: GreenThread): boolean => which !== 'all' && thread.group.id === 1;
  return new Promise((resolve) => {
    scheduler.promisesDue = true;
    killAll(() => allThreads().filter((thread) => !isSpared(thread)), resolve);
  });
}

/** For the main thread. `kill` sends the kills of all nodes' threads, and waits for them. */
export async function killOnAllNodes(kill: () => Promise<unknown>): Promise<void> {
  Atomics.store(nodeWords, IS_KILLING_ALL, 1);
  try {
    await kill();
  } finally {
    Atomics.store(nodeWords, IS_KILLING_ALL, 0);
  }
}

export const lastCallHooks = { hurry(): void {} };

export const endHooks = {
  /** On the main thread, before threads are killed: asks the running actors to stop. Null if there are none. */
  stopActors: (_isShutdown: boolean): Promise<unknown> | null => null,
};

/** One actor's `onStop` may start another, and two may do that to each other for ever. */
export const MOST_STOP_ROUNDS = 8;

/** For a worker that is about to be terminated: resolves when its writes, puts and blocking calls have ended. */
export function finishCalls(): Promise<void> {
  lastCallHooks.hurry();
  return new Promise((resolve) => {
    whenAllFinished(() => {
      scheduler.promisesDue = true;
      resolve();
    });
  });
}

const MOST_WAITS = 4;
const MOST_FRAMES = 3;

/** The waits of a thread that lead to no other. */
export function innermostWaits(thread: GreenThread): Wait<unknown>[] {
  return taskTree(thread).flatMap((task) => task.waits().filter(({ child }) => !child?.waits().length));
}

/** The promises of the program's that a thread waits for. */
export function promisesOf(thread: GreenThread): Following[] {
  return taskTree(thread).flatMap((task) => [task, ...task.waits()].flatMap(({ following }) => following ?? []));
}

/** What a thread waits for, and on further lines, where. */
export function describeWaiting(thread: GreenThread): string {
  const waits = innermostWaits(thread).slice(0, MOST_WAITS);
  const subjects = new Set(waits.map((wait) => wait.describe()));
  const frames = backtraceOf(thread)
    .slice(0, MOST_FRAMES)
    .map((frame) => `\n      at ${formatFrame(frame)}`);
  return ([...subjects].join(', and for ') || 'a promise') + frames.join('');
}

const MOST_REPORTED = 50;

/** One entry for each waiting thread of this node, up to a limit. */
export function reportWaitingThreads(): string[] {
  const threads = allThreads().filter((thread) => thread.status === 'waiting');
  const lineFor = (thread: GreenThread): string =>
    `${thread}${thread.daemon ? ' (a daemon)' : ''} of ${thread.group} waits for ${describeWaiting(thread)}`;
  const lines = threads.slice(0, MOST_REPORTED).map(lineFor);
  if (threads.length > MOST_REPORTED) lines.push(`and ${threads.length - MOST_REPORTED} more threads`);
  return lines;
}

/** Keeps the process alive until `promise` settles, for at most `ms`. Gives undefined if it fails or is late. */
export function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, undefined);
    void promise.then(resolve, () => resolve(undefined)).finally(() => clearTimeout(timer));
  });
}

/** A worker that is stuck, late or lost gives undefined. */
export async function askWorker<A, R>(
  node: number,
  fn: (argument: A) => R,
  argument: A,
  ms: number,
): Promise<Awaited<R> | undefined> {
  if (Atomics.load(nodeWords, nodeBase(node) + STUCK) !== 0) return undefined;
  return within(ms, callNode(node, fn, argument));
}
