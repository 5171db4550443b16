// One call, as the node that runs it sees it.
//
// When a call was made is known only to its caller, which leaves that in a table in the 'inspect' region, at a place
// that follows from its node and the call's id. It writes before it publishes the call, which orders that before the
// read. Only a later call overwrites an entry, so with a very long queue a time is too short, never too long.
import { clockOffset, now } from '#runtime:basics';
import type { CallThread } from '#runtime:calls';
import { selfNode } from '#runtime:memory';
import { MADE_AT_ENTRIES, madeAtTable } from '../region.js';
import { type CallLabel, shorten } from '../text.js';

const placeOf = (node: number, id: number): number => (Math.imul(node, 0x9e3779b1) + id) & (MADE_AT_ENTRIES - 1);

export function noteCallMade(call: { readonly id: number; madeAt: number }): void {
  madeAtTable[placeOf(selfNode, call.id)] = (call.madeAt ||= now()) + clockOffset;
}

export class CallProgress {
  readonly label: CallLabel;
  madeAt: number;
  /** When it first ran. */
  startedAt: number | undefined;
  running = 0;
  /** Its figures have been given out, so any further time is late. */
  isOver: boolean;

  /** It counts as having been made and started at `since`, unless `arrive` is called. */
  constructor(
    readonly thread: CallThread,
    since: number,
  ) {
    const { call, group } = thread;
    const { kind, name } = call.performer.labelOf?.(call) ?? { kind: 'call', name: call.name ?? group.name ?? '' };
    this.label = { kind, name: shorten(name) };
    this.madeAt = this.startedAt = since;
    this.isOver = thread.hasEnded;
  }

  /** It has yet to run. A call from before `origin`, when observing began, has no entry of its own. */
  arrive(origin: number, time: number): void {
    const { from, callId } = this.thread.call;
    this.madeAt = Math.min(time, Math.max(origin, madeAtTable[placeOf(from, callId)] - clockOffset));
    this.startedAt = undefined;
  }

  /** As its thread exits. Nothing for a call that was taken back, since that runs elsewhere. */
  endAt(time: number): CallTimes | undefined {
    const { thread, madeAt, startedAt = time, running } = this;
    this.isOver = true;
    if (thread.call.isOver) return undefined;
    return { failed: thread.status !== 'done', queued: startedAt - madeAt, running, elapsed: time - startedAt };
  }
}

/** Milliseconds of a call that has ended. */
export interface CallTimes {
  failed: boolean;
  queued: number;
  running: number;
  elapsed: number;
}
