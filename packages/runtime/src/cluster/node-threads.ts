// What the main thread asks of every node, itself included, when the program ends or deadlocks.
import { backtraceOf, formatFrame } from '../scheduler/backtrace.js';
import { cpu } from '../scheduler/cpu.js';
import { taskTree } from '../scheduler/interrupts.js';
import { whenAllFinished } from '../scheduler/unfinished.js';
import type { Wait } from '../scheduler/wait.js';
import { type GreenThread, liveGroups } from '../threads/green-thread.js';
import { killAll } from '../threads/kill-all.js';

const allThreads = (): GreenThread[] => [...liveGroups].flatMap((group) => group.threads());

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
    cpu.promisesDue = true;
    killAll(() => allThreads().filter((thread) => !isSpared(thread)), resolve);
  });
}

export const lastCallHooks = { hurry(): void {} };

/** For a worker that is about to be terminated: resolves when its writes, puts and blocking calls have ended. */
export function finishCalls(): Promise<void> {
  lastCallHooks.hurry();
  return new Promise((resolve) => {
    whenAllFinished(() => {
      cpu.promisesDue = true;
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

/** What a thread waits for, and on further lines, where. */
export function describeWaiting(thread: GreenThread): string {
  const subjects = new Set(
    innermostWaits(thread)
      .slice(0, MOST_WAITS)
      .map((wait) => wait.describe()),
  );
  const frames = backtraceOf(thread)
    .slice(0, MOST_FRAMES)
    .map((frame) => `\n      at ${formatFrame(frame)}`);
  return ([...subjects].join(', and for ') || 'a promise') + frames.join('');
}

const MOST_REPORTED = 50;

/** One entry for each waiting thread of this node, up to a limit. */
export function reportWaitingThreads(): string[] {
  const threads = allThreads().filter((thread) => thread.status === 'waiting');
  const lines = threads
    .slice(0, MOST_REPORTED)
    .map(
      (thread) =>
        `${thread}${thread.daemon ? ' (a daemon)' : ''} of ${thread.group} waits for ${describeWaiting(thread)}`,
    );
  if (threads.length > MOST_REPORTED) lines.push(`and ${threads.length - MOST_REPORTED} more threads`);
  return lines;
}
