// What can be told of a node from its record alone.
import { now, setTimeout } from '#runtime:basics';
import { RactorError, ThreadError } from '#runtime:errors';
import { isNativeThread, nodes } from '#runtime:memory';
import type { Named } from './text.js';

const { nodeWords, nodeFloats, nodeBase } = nodes;

export const wordOf = (node: number, offset: number): number => Atomics.load(nodeWords, nodeBase(node) + offset);
export const floatOf = (node: number, offset: number): number => nodeFloats[nodeBase(node) / 2 + offset];

/** The thread that runs on the node, or ran last. */
export function lastRunOn(node: number): { thread: Named; ractor: Named } | undefined {
  const read = (idAt: number, nameAt: number): Named => {
    const name = nodes.readName(node, nameAt);
    return name === '' ? { id: floatOf(node, idAt) } : { id: floatOf(node, idAt), name };
  };
  const thread = read(nodes.LAST_THREAD, nodes.THREAD_NAME);
  return thread.id === 0 ? undefined : { thread, ractor: read(nodes.LAST_RACTOR, nodes.RACTOR_NAME) };
}

/** For polling. It is no thread's wait, and no fake timer holds it up. */
export const delay = (ms: number): Promise<void> => new Promise((resolve) => void setTimeout(() => resolve(), ms));

const SILENCE_MS = 2000;
const LONGEST_WAIT_MS = 60_000;

/** Returns a test of whether a node that has just been asked something may still answer: it must keep moving. */
export function patienceFor(node: number, silence?: number): () => boolean {
  const askedAt = now();
  let heartbeat = wordOf(node, nodes.HEARTBEAT);
  let movedAt = askedAt;
  return () => {
    const time = now();
    if (heartbeat !== (heartbeat = wordOf(node, nodes.HEARTBEAT))) movedAt = time;
    const isStuck = wordOf(node, nodes.STUCK) !== 0;
    // Even one that is marked as stuck gets a moment, since the mark stays until it next runs the scheduler.
    const limit = silence ?? (isStuck ? SILENCE_MS / 8 : SILENCE_MS);
    return nodes.isAlive(node) && time - movedAt < limit && time - askedAt < LONGEST_WAIT_MS;
  };
}

/** In a bundle this module has the program's own URL, and a worker that loaded that would run the program again. */
export const isBundled = !String(import.meta.url).endsWith('/inspect/workers.js');

export function checkReachesWorkers(call: string): void {
  if (isNativeThread) throw new ThreadError(`${call} does not work inside blocking(): call it from a thread or Ractor`);
  if (!isBundled) return;
  throw new RactorError(
    `${call} cannot reach the workers from a bundled copy of manycore/inspect: mark 'manycore' as external in the bundler`,
  );
}
