// This node's native threads, and the calls that wait for one.
import { now } from '../clock.js';
import { discard } from '../codec/ownership.js';
import { fromPostable } from '../codec/postable.js';
import { admitGuest, dismissGuest } from '../core/gvl.js';
import { evictNative } from '../core/gvl-protocol.js';
import { inEmptyContext } from '../core/context.js';
import { WaitList } from '../core/wait-list.js';
import { RactorError, WorkerLostError } from '../errors.js';
import { releaseCell, retainCell } from '../links/cell-references.js';
import { MAX_PERMITS } from '../memory/blocking-region.js';
import { releaseOwnedBy, releaseUndelivered } from '../memory/ledger.js';
import { claimNativeSlot, nativeThreadIds } from '../memory/os-threads.js';
import { clearTimeout, type RealTimer, setTimeout } from '../real-timers.js';
import { settings } from '../settings/values.js';
import type { QueueEntry } from '../shared/parking-queue.js';
import { lendPermit, queueForPermit, returnPermit, takePermit } from '../shared/permits.js';
import { recoverFromNative } from '../shared/recovery.js';
import { listen } from '../shared/wake-reasons.js';
import type { BlockingCall } from './blocking.js';
import { isFinished, markCancelled, markPosted } from './relay.js';
import { EXIT_WITHIN_MS, NativeThread, type ThreadListener } from './thread.js';

/** How many blocking calls may run at once in the process. Many of them only wait, hence more than the CPUs. */
export const BLOCKING_BOUND = Math.min(Math.max(8, 2 * settings.cpus), MAX_PERMITS);

const IDLE_MS = 10_000;
/** While the process has more threads than may run at once. */
const SURPLUS_IDLE_MS = 250;

const waiting = new WaitList<BlockingCall>();
const threads = new Set<NativeThread>();
/** A thread stays here, holding its caller's cell, until it has replied or really exited. */
const busy = new Map<NativeThread, { call: BlockingCall; cell: number }>();
const threadOf = new Map<BlockingCall, NativeThread>();
/** The last to go idle is the first to be used, so that the others can time out. */
const idle: { thread: NativeThread; timer: RealTimer }[] = [];
const stopWhenIdle = new WeakSet<NativeThread>();

let permitPlace: QueueEntry | null = null;
const permitSleeper = { wake: () => queueMicrotask(dispatch) };

const listener: ThreadListener = {
  replied(thread, reply) {
    // A thread that is being terminated keeps its permit and cell until it exits.
    const call = thread.isStopping ? undefined : vacate(thread);
    if (!thread.isStopping) rest(thread);
    const packet = reply && fromPostable(reply.outcome);
    if (reply !== null && call !== undefined) call.answered(reply.ending, packet);
    else discard(packet);
    dispatch();
  },

  crashed(thread, cause) {
    wakeFromRest(thread);
    const why = cause instanceof Error ? cause.message : String(cause);
    busy.get(thread)?.call.fail(new WorkerLostError(`the native thread of a blocking() call died: ${why}`, { cause }));
  },

  exited(thread) {
    const job = busy.get(thread);
    if (job !== undefined) evictNative(job.cell, thread.osThread);
    vacate(thread);
    threads.delete(thread);
    if (threads.size === 0) process.off('exit', letIdleThreadsExit);
    // Before its slot is freed: if this node dies meanwhile, the main thread finds the thread by that.
    releaseUndelivered(thread.osThread);
    releaseOwnedBy([thread.osThread], () => false);
    recoverFromNative(thread.osThread);
    dispatch();
  },
};

function vacate(thread: NativeThread): BlockingCall | undefined {
  const job = busy.get(thread);
  if (job === undefined) return undefined;
  busy.delete(thread);
  threadOf.delete(job.call);
  dismissGuest(job.cell);
  releaseCell(job.cell);
  return job.call;
}

function rest(thread: NativeThread): void {
  if (stopWhenIdle.has(thread)) return thread.retire();
  const delay = nativeThreadIds().length > BLOCKING_BOUND ? SURPLUS_IDLE_MS : IDLE_MS;
  idle.push({ thread, timer: setTimeout(retire, delay, thread).unref() });
}

function wakeFromRest(thread: NativeThread): NativeThread {
  const index = idle.findLastIndex((entry) => entry.thread === thread);
  if (index >= 0) clearTimeout(idle.splice(index, 1)[0].timer);
  return thread;
}

function retire(thread: NativeThread): void {
  wakeFromRest(thread).retire();
}

function startThread(): NativeThread {
  const osThread = claimNativeSlot();
  if (osThread === 0) throw new Error('the process has too many native threads');
  try {
    const thread = new NativeThread(osThread, listener);
    if (threads.size === 0) process.prependListener('exit', letIdleThreadsExit);
    threads.add(thread);
    return thread;
  } catch (error) {
    recoverFromNative(osThread);
    throw error;
  }
}

function launch(call: BlockingCall, permit: number): void {
  let thread: NativeThread;
  try {
    thread = idle.length > 0 ? wakeFromRest(idle[idle.length - 1].thread) : startThread();
  } catch (cause) {
    returnPermit(permit);
    if (cause instanceof RactorError) return call.refuse(cause);
    return call.refuse(new WorkerLostError(`blocking() cannot start a thread: ${(cause as Error).message}`, { cause }));
  }
  const request = call.toRequest(permit);
  busy.set(thread, { call, cell: request.cell });
  threadOf.set(call, thread);
  // The cell must outlast any native thread that may touch its GVL.
  retainCell(request.cell);
  admitGuest(request.cell);
  lendPermit(permit, thread.osThread);
  markPosted(thread.osThread);
  thread.run(request);
}

/** Whether a thread's reply is on its way, which makes it cheaper to wait for that thread than to start one. */
function isThreadComing(): boolean {
  for (const thread of busy.keys()) if (!thread.isStopping && isFinished(thread.osThread)) return true;
  return false;
}

/** `isAtCall`: the caller may never let the event loop turn, so a reply is not waited for while that can be avoided. */
function launchWaiting(isAtCall: boolean): void {
  for (let call; (call = waiting.first) !== null;) {
    if (idle.length === 0 && (!isAtCall || busy.size >= BLOCKING_BOUND) && isThreadComing()) break;
    let permit = takePermit(BLOCKING_BOUND);
    if (permit < 0) {
      (permitPlace ??= queueForPermit(permitSleeper)).park();
      if ((permit = takePermit(BLOCKING_BOUND)) < 0) return;
    }
    waiting.remove(call);
    launch(call, permit);
  }
  permitPlace?.leave();
  permitPlace = null;
}

function dispatch(): void {
  inEmptyContext(launchWaiting, false);
}

export function submit(call: BlockingCall): void {
  listen();
  waiting.add(call);
  inEmptyContext(launchWaiting, true);
}

/** For a call that has been aborted, and so has left `waiting`. */
export function cancel(call: BlockingCall): void {
  const thread = threadOf.get(call);
  if (thread === undefined) dispatch();
  else if (markCancelled(thread.osThread)) thread.stop();
}

/** For `shutdown()`. A call that the main Ractor has under way is left to finish, as its threads are. */
export async function stopNativeThreads(): Promise<void> {
  while (idle.length > 0) retire(idle[0].thread);
  for (const thread of threads) stopWhenIdle.add(thread);
  await Promise.all([...threads].filter((thread) => thread.isStopping).map((thread) => thread.exit));
}

/** As this node exits: Node would terminate its threads without running their `exit` listeners. */
function letIdleThreadsExit(): void {
  const deadline = now() + EXIT_WITHIN_MS;
  for (const word of idle.map(({ thread }) => thread.relay.askToExit())) Atomics.wait(word, 0, 0, deadline - now());
  for (const { thread } of idle) thread.relay.drain();
}

/** For a worker that is exiting: passes on what its idle native threads have sent. */
export function closeIdleRelays(): void {
  for (const { thread } of idle) thread.relay.close();
}
