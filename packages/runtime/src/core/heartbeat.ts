// What other threads can see of this node while it is too busy to answer: who runs, and since when.
import { now } from '../clock.js';
import * as nodes from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import { settings } from '../settings/values.js';
import type { GreenThread } from './green-thread.js';
import type { ThreadGroup } from './group.js';
import { FULL_FUEL, scheduler, type Threadless } from './state.js';

const { nodeWords: words, nodeFloats: floats, selfBase } = nodes;
const HEARTBEAT = selfBase + nodes.HEARTBEAT;
const STUCK = selfBase + nodes.STUCK;
const IN_TURN = selfBase + nodes.IN_TURN;
const LAST_THREAD = selfBase / 2 + nodes.LAST_THREAD;
const LAST_RACTOR = selfBase / 2 + nodes.LAST_RACTOR;

const shown = { thread: undefined as string | undefined, ractor: undefined as string | undefined };

/** At every switch, so it writes as little as it can. */
export function showWhoRuns(group: ThreadGroup, thread: GreenThread | Threadless): void {
  floats[LAST_RACTOR] = group.id;
  floats[LAST_THREAD] = thread.id;
  if (group.name !== shown.ractor) nodes.writeName(nodes.RACTOR_NAME, (shown.ractor = group.name) ?? '');
  if (thread.name !== shown.thread) nodes.writeName(nodes.THREAD_NAME, (shown.thread = thread.name) ?? '');
}

export function showDaemon(isRunning: boolean): void {
  words[IN_TURN] = isRunning && scheduler.holds === 0 ? nodes.DAEMON_TURN : 1;
}

/** Reads the clock after a stretch of some thread's code, and shows that this node still moves. */
export function readClock(): number {
  const time = now();
  if (time - scheduler.now > 1 && scheduler.group !== null) reportStuck(nodes.selfNode, time - scheduler.now);
  words[HEARTBEAT]++;
  if (words[STUCK] !== 0) Atomics.store(words, STUCK, 0);
  scheduler.fuel = FULL_FUEL;
  return (scheduler.now = time);
}

/** Warns, unless someone already has, that the last thread to run on `node` has held it for `ms`. */
export function reportStuck(node: number, ms: number): void {
  const base = nodes.nodeBase(node);
  if (ms < settings.stuckAfter || Atomics.compareExchange(words, base + nodes.STUCK, 0, 1) !== 0) return;
  const label = (kind: string, id: number, name: string) => `${kind} #${id}${name ? ` ${JSON.stringify(name)}` : ''}`;
  const thread = label('thread', floats[base / 2 + nodes.LAST_THREAD], nodes.readName(node, nodes.THREAD_NAME));
  const ractor = label('Ractor', floats[base / 2 + nodes.LAST_RACTOR], nodes.readName(node, nodes.RACTOR_NAME));
  const place = node === nodes.MAIN_NODE ? 'the main thread' : `worker ${words[base + nodes.WORKER_NUMBER]}`;
  const lastRun =
    floats[base / 2 + nodes.LAST_THREAD] === 0 ? 'a module that is loading' : `last run: ${thread} of ${ractor}`;
  const culprit = words[base + nodes.IN_TURN] ? `${thread} of ${ractor}` : `async code (${lastRun})`;
  warn(
    `${place} is stuck: ${culprit} has held it for ${Math.round(ms)} ms without a safepoint, and nothing else can ` +
      'run there meanwhile. Move such code into blocking(), or raise stuckAfter.',
  );
}
