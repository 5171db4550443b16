import type { GreenThread, ThreadGroup } from '#runtime:threads';
import { type Named, named, threadLabel } from '../text.js';

/** Who held a waiting thread up: another thread, a native thread in `withGvl`, or Node's callbacks and promises. */
export type Holder = ({ kind: 'thread'; thread: Named; ractor: Named } | { kind: 'native' | 'callbacks' }) & {
  /** How much of the wait it accounts for. */
  ms: number;
  /** Whether it ran on well past its time slice, for want of a safepoint. */
  unbroken: boolean;
};

export function holderLabel(holder: Holder): string {
  if (holder.kind === 'thread') return threadLabel(holder.thread, holder.ractor);
  return holder.kind === 'native' ? 'a native thread in withGvl()' : 'callbacks and promises outside any thread';
}

const KEPT = 256;
/** Runs shorter than this are only sampled. */
const BRIEF_MS = 0.05;

interface Run {
  thread: Named;
  ractor: Named;
  sliceFactor: number;
  start: number;
  end: number;
  ms: number;
}

/** Who has run on this node lately. It holds no thread, so that an ended one's result can be collected. */
export class RecentRuns {
  lastStart = 0.5;
  lastEnd = -Infinity;
  lastGroup: ThreadGroup | null = null;
  private readonly runs: Run[] = [];
  private count = 0;
  /** The time of brief runs since the last entry. Every so often one of them is entered, and stands for them all. */
  private briefMs = 0;
  private briefStart = 0.5;

  add(thread: GreenThread, start: number, end: number): void {
    this.lastStart = start;
    this.lastEnd = end;
    this.lastGroup = thread.group;
    if (end - start >= BRIEF_MS) return this.enter(thread, start, end, end - start);
    if (this.briefMs === 0) this.briefStart = start;
    if ((this.briefMs += end - start) < 4 * BRIEF_MS) return;
    this.enter(thread, this.briefStart, end, this.briefMs);
    this.briefMs = 0;
  }

  private enter(thread: GreenThread, start: number, end: number, ms: number): void {
    const { group } = thread;
    const sliceFactor = thread.sliceEighths / 8;
    this.runs[this.count] = { thread: named(thread), ractor: named(group), sliceFactor, start, end, ms };
    this.count = (this.count + 1) % KEPT;
  }

  holderBetween(from: number, to: number, timeslice: number): Holder {
    const holders = new Map<number, Holder>();
    let earliest = to;
    let outside = 0;
    for (const { thread, ractor, sliceFactor, start, end, ms } of this.runs) {
      const overlap = Math.min(ms, Math.min(end, to) - Math.max(start, from));
      earliest = Math.min(earliest, start);
      if (overlap <= 0) continue;
      const holder = holders.get(thread.id) ?? { kind: 'thread', thread, ractor, ms: 0, unbroken: false };
      holder.ms += overlap;
      holder.unbroken ||= overlap > 3 * timeslice * sliceFactor;
      holders.set(thread.id, holder);
      outside -= overlap;
    }
    // What lies before the ring's memory is nobody's.
    outside += to - (this.runs.length === KEPT ? Math.max(from, earliest) : from);
    const inside = [...holders.values()];
    if (outside > inside.reduce((sum, holder) => sum + holder.ms, 0) || inside.length === 0) {
      return { kind: 'callbacks', ms: outside, unbroken: false };
    }
    return inside.reduce((most, holder) => (holder.ms > most.ms ? holder : most));
  }
}
