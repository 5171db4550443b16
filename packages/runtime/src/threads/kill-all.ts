import type { GreenThread } from './green-thread.js';

/** Kills the threads that `list` gives until it gives none, since cleanup may start more; then calls `done`. */
export function killAll(list: () => GreenThread[], done: () => void): void {
  const threads = list();
  if (threads.length === 0) return done();
  const roots = threads.filter((thread) => !thread.isOwned);
  const victims = roots.length > 0 ? roots : threads;
  let left = victims.length;
  const watcher = {
    handlesFailure: false,
    threadEnded(): void {
      if (--left === 0) killAll(list, done);
    },
  };
  for (const thread of victims) thread.watch(watcher);
  for (const thread of victims) thread.kill();
}
