// Ruby's signal traps. Only the main thread gets signals, so it listens for all, and passes each to the nodes that trap it.
import { constants } from 'node:os';
import { callNode } from '../calls/node-calls.js';
import { GreenThread } from '../core/green-thread.js';
import { currentContext, currentTask, inEmptyContext } from '../core/context.js';
import { NOTHING_INHERITED } from '../core/state.js';
import { checkBody } from '../core/work.js';
import { invalidType, RactorError, show } from '../errors.js';
import { isMainNode, isNativeThread, MAIN_NODE, selfNode } from '../memory/nodes.js';

type Signal = NodeJS.Signals;

/** Traps must be in force when `trap` returns. But the main thread may be blocked, even on this worker. */
const INSTALL_WITHIN_MS = 1000;

/** On every node: what starts each of its handlers. */
const handlers = new Map<Signal, Set<() => void>>();
/** On the main thread: the nodes that have any. */
const trappers = new Map<Signal, Set<number>>();

export function runTraps(signal: Signal): void {
  for (const start of handlers.get(signal) ?? []) start();
}

function passOn(signal: Signal): void {
  for (const node of trappers.get(signal) ?? []) {
    if (node === MAIN_NODE) runTraps(signal);
    else callNode(node, runTraps, signal).catch(() => {});
  }
}

interface Change {
  signal: Signal;
  node: number;
  isTrapped: boolean;
  /** Set to 1 once the change is in force. */
  done: Int32Array | null;
}

export function changeTrap({ signal, node, isTrapped, done }: Change): void {
  const nodes = trappers.get(signal) ?? new Set();
  trappers.set(signal, nodes);
  if (isTrapped && nodes.size === 0) inEmptyContext(() => process.on(signal, passOn), undefined);
  if (isTrapped) nodes.add(node);
  else if (nodes.delete(node) && nodes.size === 0) process.off(signal, passOn);
  if (done === null) return;
  Atomics.store(done, 0, 1);
  Atomics.notify(done, 0);
}

export function dropTrapsOf(node: number): void {
  for (const signal of trappers.keys()) changeTrap({ signal, node, isTrapped: false, done: null });
}

function tellMainThread(signal: Signal, isTrapped: boolean): void {
  const change = { signal, node: selfNode, isTrapped, done: null };
  if (isMainNode) return changeTrap(change);
  const done = new Int32Array(new SharedArrayBuffer(4));
  callNode(MAIN_NODE, changeTrap, { ...change, done }).catch(() => {});
  Atomics.wait(done, 0, 0, INSTALL_WITHIN_MS);
}

function checkSignalName(signal: unknown): void {
  if (typeof signal !== 'string' || !Object.hasOwn(constants.signals, signal))
    throw invalidType(`trap() takes the name of a signal, such as 'SIGINT' or 'SIGTERM', not ${show(signal)}`);
  if (signal === 'SIGKILL' || signal === 'SIGSTOP')
    throw invalidType(`no process can trap ${signal}: trap 'SIGTERM', which asks a process to end`);
}

/** Runs `handler` in a new thread of this Ractor each time that the process gets `signal`. The result removes it. */
export function trap(signal: NodeJS.Signals, handler: (signal: NodeJS.Signals) => unknown): () => void {
  checkSignalName(signal);
  checkBody('trap()', handler);
  if (isNativeThread) throw new RactorError('code inside blocking() cannot trap a signal: call trap() outside it');
  const { group } = currentTask().thread;
  const origin = currentContext();
  const start = (): void => void new GreenThread(group, NOTHING_INHERITED, handler, [signal], origin).begin();
  const starts = handlers.get(signal) ?? new Set();
  handlers.set(signal, starts.add(start));
  if (starts.size === 1) tellMainThread(signal, true);
  const forgetEnd = group.onEnd(remove);

  function remove(): void {
    forgetEnd();
    if (starts.delete(start) && starts.size === 0) tellMainThread(signal, false);
  }
  return remove;
}
