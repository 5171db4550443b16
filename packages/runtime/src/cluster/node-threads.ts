// What the main thread asks of every node, itself included, when the program ends or deadlocks.
import { cpu } from '../scheduler/cpu.js';
import { taskTree } from '../scheduler/interrupts.js';
import type { Task } from '../scheduler/task.js';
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

/** What the innermost waits of a thread are for. */
export function describeWaiting(root: Task): string {
  const waits = taskTree(root).flatMap((task) => task.waits().filter(({ child }) => !child?.waits().length));
  return [...new Set(waits.slice(0, 4).map((wait) => wait.describe()))].join(', and for ') || 'a promise';
}

const MOST_REPORTED = 50;

/** One entry for each waiting thread of this node, up to a limit. */
export function reportWaitingThreads(): string[] {
  const threads = allThreads().filter((thread) => thread.status === 'waiting');
  const lines = threads.slice(0, MOST_REPORTED).map((thread) => {
    return `${thread}${thread.daemon ? ' (a daemon)' : ''} of ${thread.group} waits for ${describeWaiting(thread)}`;
  });
  if (threads.length > MOST_REPORTED) lines.push(`and ${threads.length - MOST_REPORTED} more threads`);
  return lines;
}
