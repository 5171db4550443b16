// What would end a whole thread ends only the Ractor that did it, as far as the async context can tell which.
import { inspect } from 'node:util';
import { identifyWritersBy, setImmediate, warn } from '#runtime:basics';
import { Cancelled, RactorError } from '#runtime:errors';
import { isMainNode } from '#runtime:memory';
import { originBody, originTask, trackContext } from '#runtime:scheduler';
import { LocalRactor } from './local-ractor.js';
import { containStrayError } from './stray-errors.js';

let isInstalled = false;

function culprit(): LocalRactor | null {
  const group = originTask()?.thread.group;
  return group instanceof LocalRactor ? group : null;
}

function blame(error: unknown): boolean {
  const thread = originTask()?.thread;
  return thread?.group instanceof LocalRactor && thread.group.fail(error, thread);
}

/** Some versions of Node report a worker's uncaught error twice, the second time with no async context. */
let justReported: { error: unknown; bodyId: number } | null = null;

function onUncaught(thrown: unknown): void {
  const ractor = culprit();
  const bodyId = originBody();
  const isRepeat = justReported !== null && justReported.error === thrown && [0, justReported.bodyId].includes(bodyId);
  if (ractor === null && bodyId === 0 && isMainNode && !isRepeat) return leaveToNode(thrown);
  justReported = { error: thrown, bodyId };
  setImmediate(() => (justReported = null));
  const error = originTask()?.errorFor(thrown) ?? thrown;
  // Callbacks of a killed thread have only been told to stop.
  if (error instanceof Cancelled || blame(error) || isRepeat) return;
  const where = ractor === null ? 'outside any Ractor' : `in ${ractor}, from work that is already over`;
  warn(`uncaught error ${where}:\n${inspect(error)}`);
  if (bodyId !== 0) containStrayError(error, bodyId, ractor);
}

/** Marks the listener of any copy of the library. */
const OURS = Symbol.for('manycore.uncaught');

/** The main program's own errors end the process as they always do. */
function leaveToNode(error: unknown): void {
  if (process.listeners('uncaughtException').some((listener) => !(OURS in listener))) return;
  if (process.listenerCount('uncaughtException') === 0) return;
  process.removeAllListeners('uncaughtException');
  process.nextTick(() => {
    throw error;
  });
}

/** For a thread that is about to run Ractors other than the main one. */
export function containFaults(): void {
  if (isInstalled) return;
  isInstalled = true;
  trackContext();
  identifyWritersBy(() => culprit() ?? (isMainNode ? null : process));
  process.on('uncaughtException', Object.assign(onUncaught, { [OURS]: true }));

  const exit = process.exit.bind(process);
  process.exit = (...args) => {
    const ractor = culprit();
    if (ractor === null && isMainNode) return exit(...args);
    const error = new RactorError(
      `process.exit(${args[0] ?? ''}) was called in ${ractor ?? "a worker's module"}, where it cannot end the process: ` +
        'return from the body instead, or ask the main Ractor to exit',
    );
    Object.assign(error, { exitCode: args[0] ?? 0 });
    throw blame(error) ? new Cancelled() : error;
  };
}
