// A worker is ended from outside, and Node then runs none of its 'exit' listeners and ignores its `process.exitCode`.
import { inspect } from 'node:util';
import { callNode } from '../calls/node-calls.js';
import { now } from '../clock.js';
import { drainLinks } from '../links/polling.js';
import {
  EXIT_CODE,
  HAS_EXIT_LISTENERS,
  isMainNode,
  liveWorkers,
  nodeBase,
  nodeWords,
  selfBase,
  STUCK,
} from '../memory/nodes.js';
import { flushOutput } from '../output/lines.js';
import { warn } from '../output/streams.js';
import { programsExitListeners } from '../own-exit.js';

/** The global is a getter, and this is read at each Ractor's end. */
const ownProcess = process;
const LISTENERS_WITHIN_MS = 5000;

/** On a worker, the code that it has published; on the main thread, the one that it has taken over. */
let sharedCode: typeof process.exitCode;

export function publishExitCode(): void {
  if (isMainNode || ownProcess.exitCode === sharedCode) return;
  sharedCode = process.exitCode;
  Atomics.store(nodeWords, EXIT_CODE, Number(sharedCode ?? 0));
}

/** For a worker that has run dry. */
export function publishExitState(): void {
  publishExitCode();
  nodeWords[selfBase + HAS_EXIT_LISTENERS] = programsExitListeners().length > 0 ? 1 : 0;
}

/** For the main thread, whose own code stands. */
export function adoptExitCode(): void {
  const code = Atomics.load(nodeWords, EXIT_CODE);
  if (process.exitCode === sharedCode && code !== (sharedCode ?? 0)) process.exitCode = sharedCode = code;
}

/** For a worker that is about to be terminated. */
export function runExitListeners(code: number): void {
  for (const listener of programsExitListeners()) {
    try {
      listener.call(process, code);
    } catch (error) {
      warn(`an 'exit' listener on a worker failed:\n${inspect(error)}`);
    }
  }
  flushOutput();
  publishExitCode();
  Atomics.store(nodeWords, selfBase + HAS_EXIT_LISTENERS, 0);
  Atomics.notify(nodeWords, selfBase + HAS_EXIT_LISTENERS);
}

/** For the main thread's own 'exit', where it can only wait by blocking. */
export function runWorkersExitListeners(code: number): void {
  const listening = liveWorkers().filter(
    (node) => nodeWords[nodeBase(node) + HAS_EXIT_LISTENERS] === 1 && nodeWords[nodeBase(node) + STUCK] === 0,
  );
  const deadline = now() + LISTENERS_WITHIN_MS;
  for (const node of listening) callNode(node, runExitListeners, code).catch(() => {});
  for (const node of listening) {
    // What they print may need this thread to read it.
    while (Atomics.wait(nodeWords, nodeBase(node) + HAS_EXIT_LISTENERS, 1, 5) === 'timed-out' && now() < deadline)
      drainLinks();
  }
  if (listening.length > 0) drainLinks();
}
