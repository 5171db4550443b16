import { bellOf, ringBell } from '../memory/bell.js';
import { isMainNode, MAIN_NODE, nodeWords } from '../memory/nodes.js';
import { Anchor } from './event-loop.js';
import { currentTask } from './context.js';
import { scheduler } from './state.js';

/** On the main thread: on while any worker is active. */
export const workersAnchor = new Anchor();

/** Tells a node that work has been published for it. Unless a daemon rings, the process stays alive for that work. */
export function ringDoorbell(node: number, bell = bellOf(node), isEssential = false): void {
  if (Atomics.load(nodeWords, bell) === 0) return;
  const mayBeDaemon = !isEssential && (scheduler.running !== null || scheduler.tracksContext);
  const activates = node !== MAIN_NODE && !(mayBeDaemon && (scheduler.threadless ?? currentTask().thread).daemon);
  if (ringBell(bell, activates) && isMainNode) workersAnchor.set(true);
}
