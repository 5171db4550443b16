// One node's part of a GVL profile. Its memory grows with the live threads, never with time.
import { actorOf } from '#ractor';
import { backtraceOf, type GreenThread, type ThreadGroup } from '#runtime:threads';
import { ActorTable, seenActor } from './actor-table.js';
import { CallCounter } from './call-counter.js';
import type { CallProgress, CallTimes } from './call-progress.js';
import { type Named, named, type WorkerId } from '../text.js';
import { unobserved } from './callbacks.js';
import { Histogram } from './histogram.js';
import { Leaders } from './leaders.js';
import type { Track } from './tracker.js';
import {
  type LongRun,
  MOST_ENTRIES,
  MOST_SLOW_WAITS,
  type NodeProfile,
  type SlowWait,
  type TallyData,
} from './types.js';

class Tally extends Histogram {
  forGvl = 0;
  running = 0;
  /** The tally that this one is part of: a thread's Ractor, or a Ractor's node. */
  readonly whole: Tally | null;

  constructor(whole: Tally | null) {
    super();
    this.whole = whole;
  }

  toTallyData(): TallyData {
    const { forGvl, running, total } = this;
    return { waits: this.toData(), forGvl, forWorker: Math.max(0, total - forGvl), running };
  }
}

export class Collector extends CallCounter<Tally> {
  private readonly worker: WorkerId;
  private readonly threshold: number;
  private readonly node = new Tally(null);
  private readonly liveRactors = new Map<ThreadGroup, { tally: Tally; stopListening: () => void }>();
  /** The actors among those. */
  private readonly liveActors = new Map<ThreadGroup, Tally>();
  private readonly ractors = new Leaders<[Tally, Named]>(MOST_ENTRIES, ([tally]) => tally.total);
  private readonly threads = new Leaders<[Tally, Named, Named]>(MOST_ENTRIES, ([tally]) => tally.total);
  private readonly slowWaits = new Leaders<SlowWait>(MOST_SLOW_WAITS, (wait) => wait.duration);
  private readonly actors = new ActorTable();
  private slowWaitCount = 0;
  private longestRun: LongRun | undefined;

  constructor(worker: WorkerId, threshold: number, origin: number, calls: SharedArrayBuffer) {
    super(calls, origin);
    this.worker = worker;
    this.threshold = threshold;
  }

  protected override open({ group }: GreenThread): Tally {
    // Callbacks can start threads in a Ractor that has ended. Those count for the worker alone.
    if (group.ended) return new Tally(this.node);
    let ractor = this.liveRactors.get(group);
    if (ractor === undefined) {
      ractor = { tally: new Tally(this.node), stopListening: group.onEnd(() => this.closeRactor(group)) };
      this.liveRactors.set(group, ractor);
      if (actorOf(group) !== null) this.admitActor(group, ractor.tally);
    }
    return new Tally(ractor.tally);
  }

  /** Too many make it forget those that have waited least, which start from nothing if they come again. */
  private admitActor(group: ThreadGroup, tally: Tally): void {
    if (this.liveActors.size >= 4 * MOST_ENTRIES) {
      const byWaits = [...this.liveActors].sort(([, a], [, b]) => b.total - a.total);
      for (const [other] of byWaits.slice(MOST_ENTRIES)) this.forgetRactor(other);
    }
    this.liveActors.set(group, tally);
  }

  protected override waited(track: Track<Tally>, start: number, end: number, gvl: number): void {
    const duration = end - start;
    for (let tally: Tally | null = track.own; tally !== null; tally = tally.whole) {
      tally.add(duration);
      tally.forGvl += gvl;
    }
    if (duration < this.threshold) return;
    this.slowWaitCount++;
    if (!this.slowWaits.admits(duration)) return;
    const { thread } = track;
    this.slowWaits.add({
      thread: named(thread),
      ractor: named(thread.group),
      worker: this.worker,
      start: Math.max(0, start - this.origin),
      duration,
      forGvl: gvl,
      frames: unobserved(backtraceOf, thread),
      heldBy: this.holderOf(track, start, end),
    });
  }

  protected override ran(track: Track<Tally>, start: number, end: number): void {
    super.ran(track, start, end);
    this.countForActor(track.thread, 0, end - start);
    for (let tally: Tally | null = track.own; tally !== null; tally = tally.whole) tally.running += end - start;
    if (end - start < this.threshold) return;
    const { thread } = track;
    const duration = this.unbrokenPartOf(track, end - start);
    if (duration < (this.longestRun?.duration ?? this.threshold)) return;
    this.longestRun = { thread: named(thread), ractor: named(thread.group), worker: this.worker, duration };
  }

  protected override callEnded(track: Track<Tally>, call: CallProgress, times: CallTimes): void {
    super.callEnded(track, call, times);
    this.countForActor(track.thread, 1, 0);
  }

  private countForActor({ group }: GreenThread, calls: number, running: number): void {
    const actor = actorOf(group);
    if (actor !== null) this.actors.add(seenActor(actor, this.worker), calls, running);
  }

  protected override close({ own, thread }: Track<Tally>): void {
    if (this.threads.admits(own.total)) this.threads.add([own, named(thread), named(thread.group)]);
  }

  private forgetRactor(group: ThreadGroup): Tally {
    const { tally, stopListening } = this.liveRactors.get(group) as { tally: Tally; stopListening: () => void };
    stopListening();
    this.liveRactors.delete(group);
    this.liveActors.delete(group);
    return tally;
  }

  private closeRactor(group: ThreadGroup): void {
    this.ractors.add([this.forgetRactor(group), named(group)]);
  }

  override finish(): NodeProfile {
    this.detach();
    for (const group of this.liveRactors.keys()) this.closeRactor(group);
    return {
      ...this.node.toTallyData(),
      worker: this.worker,
      ractors: this.ractors.list().map(([tally, ractor]) => ({ ...ractor, ...tally.toTallyData() })),
      threads: this.threads.list().map(([tally, thread, ractor]) => ({ ...thread, ractor, ...tally.toTallyData() })),
      actors: this.actors.list(),
      slowWaits: [...this.slowWaits.list()],
      slowWaitCount: this.slowWaitCount,
      longestRun: this.longestRun,
    };
  }
}
