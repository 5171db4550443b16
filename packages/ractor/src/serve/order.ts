// A callback runs in a thread, which waits its turn, and a reply does not. So that a method's result never overtakes
// the callbacks that it made, replies are held back until those have started.
import type { GreenThread, ThreadGroup } from '#runtime';

/** For each Ractor with callbacks that have not started: the newest, and what waits for it. */
const backlogs = new Map<ThreadGroup, { newest: GreenThread; steps: (() => void)[] }>();

export function noteCallbackQueued(thread: GreenThread): void {
  backlogs.set(thread.group, { newest: thread, steps: backlogs.get(thread.group)?.steps ?? [] });
}

/** Also for one that has been killed before it could start. */
export function noteCallbackStarted(thread: GreenThread): void {
  const backlog = backlogs.get(thread.group);
  if (backlog?.newest !== thread) return;
  backlogs.delete(thread.group);
  for (const step of backlog.steps) step();
}

export function afterEarlierCallbacks(group: ThreadGroup, step: () => void): void {
  const backlog = backlogs.get(group);
  if (backlog === undefined) step();
  else backlog.steps.push(step);
}
