// What holds a stuck node, and whether that is worth a warning. The node's record knows the last thread to run. Only the
// node itself knows whose async code is running, where, and who waits meanwhile, so the watchdog interrupts it to ask.
import { now } from '../clock.js';
import { GreenThread, liveGroups } from '../core/green-thread.js';
import type { ThreadGroup } from '../core/group.js';
import { runQueue } from '../core/loop.js';
import { runningWork } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { timers } from '../core/timers.js';
import { hasIncomingOtherThan } from '../links/polling.js';
import { Kind } from '../links/records.js';
import * as nodes from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import { evaluateIn } from './inspector.js';
import { promisesOf } from './node-threads.js';

const { nodeWords: words, nodeFloats: floats, nodeBase } = nodes;

const ANSWER_WITHIN_MS = 500;
const MOST_FRAMES = 10;
const SCHEDULER_FRAMES = /\n +at \w+\.(perform|launch|step) \([^]*/;
const ENTRY = 'manycore.holder';
/** Calls for pools' runners are taken back and go elsewhere, and no Ractor waits for the rest. */
const DELAY_NOBODY = [Kind.PoolCall, Kind.Cancel, Kind.NodeCall, Kind.Share, Kind.Unshare, Kind.Release];

export interface Holder {
  place: string;
  culprit: string;
  /** The key of the call that it is, or 0. */
  callKey: number;
  /** Whether it is known to have been cancelled. The message that says so may still be unread. */
  isCancelled: boolean;
  delaysOthers: boolean;
  /** Its frames, each on a line of its own. */
  stack: string;
}

function holderOnRecord(node: number): Holder {
  const base = nodeBase(node);
  const label = (kind: string, id: number, name: string) => `${kind} #${id}${name ? ` ${JSON.stringify(name)}` : ''}`;
  const threadId = floats[base / 2 + nodes.LAST_THREAD];
  const thread = label('thread', threadId, nodes.readName(node, nodes.THREAD_NAME));
  const ractor = label('Ractor', floats[base / 2 + nodes.LAST_RACTOR], nodes.readName(node, nodes.RACTOR_NAME));
  const lastRun = threadId === 0 ? 'a module that is loading' : `last run: ${thread} of ${ractor}`;
  return {
    place: node === nodes.MAIN_NODE ? 'the main thread' : `worker ${words[base + nodes.WORKER_NUMBER]}`,
    culprit: words[base + nodes.IN_TURN] ? `${thread} of ${ractor}` : `async code (${lastRun})`,
    callKey: floats[base / 2 + nodes.LAST_CALL],
    isCancelled: false,
    delaysOthers: nodes.loadOf(node) > 1 && words[base + nodes.HOSTED] > 0,
    stack: '',
  };
}

/** Whether any Ractor here but `group` has something to do, or may have. */
function delaysOthersThan(group: ThreadGroup | null): boolean {
  if (nodes.isMainNode) return true;
  if (nodes.loadOf(nodes.selfNode) <= 1) return false;
  for (let i = 0; i < runQueue.size; i++) if (runQueue.at(i) !== group) return true;
  if (timers.size > 0 && timers.nextDeadline < now()) return true;
  for (const other of liveGroups) {
    for (let thread = other === group ? null : other.newestThread; thread !== null; thread = thread.older)
      if (promisesOf(thread).length > 0) return true;
  }
  return words[nodes.selfBase + nodes.HOSTED] > (group?.isHosted ? 1 : 0) && hasIncomingOtherThan(DELAY_NOBODY);
}

/** Runs in the middle of any other code, so it only reads. */
function describeSelf(): Partial<Holder> {
  const work = runningWork();
  const thread = work instanceof GreenThread ? work : null;
  const { stackTraceLimit } = Error;
  const trace = { stack: '' };
  Error.stackTraceLimit = MOST_FRAMES + 1;
  Error.captureStackTrace(trace, describeSelf);
  Error.stackTraceLimit = stackTraceLimit;
  return {
    callKey: thread?.settled ? 0 : (work?.callKey ?? 0),
    isCancelled: thread !== null && thread.cancellation !== null,
    delaysOthers: delaysOthersThan(thread?.group ?? scheduler.group),
    // The first two lines are the heading and the inspector's expression.
    stack: String(trace.stack)
      .replace(/^.*\n?.*/, '')
      .replace(SCHEDULER_FRAMES, ''),
  };
}

/** For a worker, as it starts. */
export function answerTheWatchdog(): void {
  Object.defineProperty(globalThis, Symbol.for(ENTRY), { value: describeSelf, configurable: true });
}

/** A worker that is in native code does not answer, and then its record has to do. */
export async function findHolder(node: number): Promise<Holder> {
  const base = nodeBase(node);
  const holder = holderOnRecord(node);
  if (holder.callKey !== 0 && words[base + nodes.IN_TURN] !== 0 && nodes.loadOf(node) <= 1) return holder;
  const heartbeat = Atomics.load(words, base + nodes.HEARTBEAT);
  const expression = `globalThis[Symbol.for('${ENTRY}')]()`;
  const answer = await evaluateIn(words[base + nodes.THREAD_ID], expression, ANSWER_WITHIN_MS);
  const isSameHold = Atomics.load(words, base + nodes.HEARTBEAT) === heartbeat;
  // A hold that is over delays nobody.
  return isSameHold ? { ...holder, ...(answer as Partial<Holder> | undefined) } : { ...holder, delaysOthers: false };
}

/** Long calls are what pools are for. */
export const isWorthWarning = ({ callKey, delaysOthers }: Holder): boolean => callKey === 0 || delaysOthers;

/** False if someone else has found the node stuck first. */
export const markStuck = (node: number): boolean =>
  Atomics.compareExchange(words, nodeBase(node) + nodes.STUCK, 0, 1) === 0;

export function warnOfHolder({ place, culprit, stack }: Holder, ms: number): void {
  warn(
    `${place} is stuck: ${culprit} has held it for ${Math.round(ms)} ms without a safepoint, and nothing else can ` +
      `run there meanwhile. Move such code into blocking(), or raise stuckAfter.${stack}`,
  );
}

/** For a hold that the watchdog has not seen, as it ends. */
export function reportOwnHold(ms: number): void {
  if (!markStuck(nodes.selfNode)) return;
  const holder = { ...holderOnRecord(nodes.selfNode), delaysOthers: delaysOthersThan(scheduler.group) };
  if (isWorthWarning(holder)) warnOfHolder(holder, ms);
}
