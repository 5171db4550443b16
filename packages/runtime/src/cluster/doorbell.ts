import { ACTIVATIONS, BELL, isMainNode, liveNodes, MAIN_NODE, nodeBase, nodeWords } from '../memory/nodes.js';
import { currentTask } from '../scheduler/context.js';
import { Anchor } from '../scheduler/event-loop.js';
import { Bells } from './bell.js';

export const bells = new Bells(nodeWords, ACTIVATIONS);
export const bellOf = (node: number): number => nodeBase(node) + BELL;

/** On the main thread: on while any worker is active. */
export const workersAnchor = new Anchor();

/** Tells a node that work has been published for it. Unless a daemon rings, the process stays alive for that work. */
export function ringDoorbell(node: number): void {
  const bell = bellOf(node);
  if (!bells.needsRinging(bell)) return;
  if (node !== MAIN_NODE && !currentTask().thread.daemon && bells.activate(bell) && isMainNode) workersAnchor.set(true);
  bells.wake(bell);
}

export const liveWorkers = (): number[] => liveNodes().slice(1);

export function areWorkersPassive(): boolean {
  return bells.areAllPassive(() => liveWorkers().map(bellOf));
}
