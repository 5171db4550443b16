// A callback waits for its Ractor's turn, and an answer or an item does not. So that neither overtakes the callbacks that
// its call made, it is held until the last callback that came before it has started.
import type { ThreadGroup } from '../core/group.js';

/** For each Ractor with callbacks that have not started: what is held behind the newest. */
export const behindCallbacks = new Map<ThreadGroup, (() => void)[]>();
const heldBy = new Map<object, (() => void)[]>();

export function callbackQueued(group: ThreadGroup, call: object): void {
  const held: (() => void)[] = [];
  heldBy.set(call, held);
  behindCallbacks.set(group, held);
}

/** It is starting, or will never start. */
export function callbackLeftQueue(group: ThreadGroup, call: object): void {
  const held = heldBy.get(call);
  if (held === undefined) return;
  heldBy.delete(call);
  if (behindCallbacks.get(group) === held) behindCallbacks.delete(group);
  for (const deliver of held) deliver();
}
