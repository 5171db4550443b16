import { clearTimeout, setTimeout } from 'node:timers';
import { nodeBase, nodeWords, STUCK } from '../memory/nodes.js';
import { callNode } from './calls.js';
import type * as nodeThreads from './node-threads.js';

/** Keeps the process alive until `promise` settles, for at most `ms`. Gives undefined if it fails or is late. */
export function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, undefined);
    void promise.then(resolve, () => resolve(undefined)).finally(() => clearTimeout(timer));
  });
}

/** Calls a function of node-threads.ts on a worker. One that is stuck, late or lost gives undefined. */
export function askWorker<T>(
  node: number,
  name: keyof typeof nodeThreads,
  argument: unknown,
  ms: number,
): Promise<T | undefined> {
  if (Atomics.load(nodeWords, nodeBase(node) + STUCK) !== 0) return Promise.resolve(undefined);
  return within(ms, callNode<T>(node, './node-threads.js', name, argument));
}
