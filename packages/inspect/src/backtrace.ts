import type { Thread } from '#runtime/index';
import { currentTask } from '#runtime:scheduler';
import { backtraceHere, backtraceOf, type Frame } from '#runtime:threads';
import { checkThread } from './check-thread.js';

/** Where a thread waits or runs, as the program's own frames, innermost first. None before it starts or once it ends. */
export function backtrace(thread: Thread): Frame[] {
  checkThread('backtrace()', thread);
  if (thread.hasEnded) return [];
  const task = currentTask();
  return task.thread === thread && task.waits().length === 0 ? backtraceHere(task) : backtraceOf(thread);
}
