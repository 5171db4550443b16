// Turns one node's thread events into stretches of time: ready, running and blocked. The profiler and the trace both
// build on it.
import { coarseAge, now, settings } from '#runtime:basics';
import { CELL_WORDS, cells, cellWords } from '#runtime:cells';
import { nodes, nodeWords, selfBase } from '#runtime:memory';
import { scheduler, type Timer } from '#runtime:scheduler';
import {
  type GreenThread,
  liveGroups,
  type Observer,
  READY,
  RUNNING,
  type ThreadEventType,
  type ThreadGroup,
} from '#runtime:threads';
import { observeFirst, observeLinks, stopObserving } from '../observers.js';
import { innermostWait } from '../waits.js';
import { Arrivals } from './arrivals.js';
import { type Holder, RecentRuns } from './recent-runs.js';

const NEVER = -1.5;
/** A gap this short between two threads of a Ractor is the switch itself, which happens under the GVL. */
const SWITCH_MS = 0.01;

/** How long a Ractor's threads have run. Async threads can overlap, and then the time counts once. */
class RactorClock {
  private running = 0;
  private since = 0.5;
  private total = 0.5;

  start(time: number): void {
    if (this.running++ === 0) this.since = time;
  }

  stop(time: number): void {
    if (--this.running === 0) this.total += time - this.since;
  }

  add(ms: number): void {
    if (this.running === 0) this.total += ms;
  }

  read(time: number): number {
    return this.running > 0 ? this.total + time - this.since : this.total;
  }
}

export class Track<Own> {
  readonly thread: GreenThread;
  readonly clock: RactorClock;
  /** The tool's own record of the thread. */
  readonly own: Own;
  readyAt = NEVER;
  runningAt = NEVER;
  blockedAt = NEVER;
  /** When it should be ready again, if that is known: the end of its sleep, or the spawn of its Ractor. */
  dueAt = Infinity;
  clockWhenReady = 0.5;
  /** The node's count of safepoints that read the clock, when the thread last resumed. */
  heartbeat = 0;
  /** A native thread held the GVL, in `withGvl`, when it became ready. */
  isBehindNative = false;

  constructor(thread: GreenThread, clock: RactorClock, own: Own) {
    this.thread = thread;
    this.clock = clock;
    this.own = own;
  }
}

export abstract class Tracker<Own> implements Observer {
  protected readonly startedAt = now();
  private readonly tracks = new Map<GreenThread, Track<Own>>();
  private readonly clocks = new WeakMap<ThreadGroup, RactorClock>();
  private readonly recentRuns = new RecentRuns();
  private readonly arrivals = new Arrivals();
  private stopArrivals: (() => void) | undefined;

  protected abstract open(thread: GreenThread): Own;
  /** It was ready from `start` to `end`. For `gvl` of that time, its own Ractor's GVL was taken. */
  protected abstract waited(track: Track<Own>, start: number, end: number, gvl: number): void;
  protected abstract ran(track: Track<Own>, start: number, end: number): void;
  /** The thread has ended, or the tracker is being detached. */
  protected abstract close(track: Track<Own>): void;

  protected blocked(_track: Track<Own>, _start: number, _end: number): void {}

  /** It has become ready, and whatever woke it is still running. */
  protected woken(_track: Track<Own>): void {}

  attach(): void {
    for (const thread of [...liveGroups].flatMap((group) => group.threads())) {
      if (thread.state === READY) this.ready(this.trackOf(thread), this.startedAt);
      else if (thread.state === RUNNING) this.resume(this.trackOf(thread), this.startedAt);
    }
    observeFirst(this);
    this.stopArrivals = observeLinks(this.arrivals);
  }

  /** Ends every stretch that is still open. */
  detach(): void {
    stopObserving(this);
    this.stopArrivals?.();
    const time = now();
    for (const track of this.tracks.values()) if (track.runningAt !== NEVER) this.endRun(track, time);
    for (const track of this.tracks.values()) {
      if (track.readyAt !== NEVER) this.endWait(track, time);
      if (track.blockedAt !== NEVER) this.blocked(track, track.blockedAt, time);
      this.close(track);
    }
    this.tracks.clear();
  }

  threadEvent(type: ThreadEventType, thread: GreenThread): void {
    if (type === 'started') return this.start(thread);
    const track = this.trackOf(thread);
    if (type === 'ready') return this.ready(track, now());
    if (type === 'resumed') return this.resume(track, now());
    if (type === 'suspended') return this.suspend(track, now());
    this.tracks.delete(thread);
    this.close(track);
  }

  /** Who ran most while the thread waited. */
  protected holderOf(track: Track<Own>, start: number, end: number): Holder {
    if (track.isBehindNative) return { kind: 'native', ms: end - start, unbroken: true };
    return this.recentRuns.holderBetween(start, end, settings.timeslice);
  }

  /** For a run that has just ended: a time for which it went, at least, without a safepoint. */
  protected unbrokenPartOf(track: Track<Own>, ms: number): number {
    return ms / (1 + ((nodeWords[selfBase + nodes.HEARTBEAT] - track.heartbeat) >>> 0));
  }

  private trackOf(thread: GreenThread): Track<Own> {
    return this.tracks.get(thread) ?? this.openTrack(thread);
  }

  private openTrack(thread: GreenThread): Track<Own> {
    let clock = this.clocks.get(thread.group);
    if (clock === undefined) this.clocks.set(thread.group, (clock = new RactorClock()));
    const track = new Track(thread, clock, this.open(thread));
    this.tracks.set(thread, track);
    return track;
  }

  /** A Ractor's first thread has been waiting for a worker since the spawn. */
  private start(thread: GreenThread): void {
    const { group } = thread;
    const spawnedAt = thread === group.mainThread ? cellWords[group.cell * CELL_WORDS + cells.SPAWNED_AT] : 0;
    const track = this.trackOf(thread);
    if (spawnedAt === 0) return;
    const time = now();
    track.dueAt = Math.max(this.startedAt, time - coarseAge(spawnedAt, time));
  }

  private ready(track: Track<Own>, time: number): void {
    const { group } = track.thread;
    const { recentRuns } = this;
    track.readyAt = time;
    track.clockWhenReady = track.clock.read(time);
    track.isBehindNative = scheduler.group !== group && cellWords[group.cell * CELL_WORDS + cells.GVL_OWNER] !== 0;
    // The scheduler finds a message, or a sleep over, only when it gets control, which another thread may have kept.
    const sentAt = track.dueAt <= time ? Infinity : this.arrivals.takeFor(track.thread);
    const dueAt = track.dueAt <= time ? track.dueAt : Math.max(sentAt, track.blockedAt, this.startedAt);
    if (dueAt < recentRuns.lastEnd) {
      track.readyAt = dueAt;
      if (recentRuns.lastGroup === group) {
        track.clockWhenReady -= recentRuns.lastEnd - Math.max(dueAt, recentRuns.lastStart);
      }
    }
    if (track.blockedAt !== NEVER) this.blocked(track, track.blockedAt, track.readyAt);
    track.blockedAt = NEVER;
    this.woken(track);
  }

  private resume(track: Track<Own>, time: number): void {
    const gap = time - this.recentRuns.lastEnd;
    if (gap < SWITCH_MS && this.recentRuns.lastGroup === track.thread.group) track.clock.add(gap);
    if (track.readyAt !== NEVER) this.endWait(track, time);
    // Whatever this thread wakes, no message has.
    if (scheduler.group !== null) this.arrivals.forget();
    track.runningAt = time;
    track.heartbeat = nodeWords[selfBase + nodes.HEARTBEAT];
    track.clock.start(time);
  }

  private endWait(track: Track<Own>, time: number): void {
    const whole = time - track.readyAt;
    const gvl = track.isBehindNative ? whole : Math.min(whole, track.clock.read(time) - track.clockWhenReady);
    this.waited(track, track.readyAt, time, Math.max(0, gvl));
    track.readyAt = NEVER;
  }

  private suspend(track: Track<Own>, time: number): void {
    const { thread } = track;
    if (track.runningAt !== NEVER) this.endRun(track, time);
    const deadline = (innermostWait(thread) as Partial<Timer> | null)?.deadline;
    const isRealTime = deadline !== undefined && thread.inherited.simulation === null;
    track.dueAt = isRealTime ? Math.max(deadline, time) : Infinity;
    track.blockedAt = time;
  }

  private endRun(track: Track<Own>, time: number): void {
    track.clock.stop(time);
    this.recentRuns.add(track.thread, track.runningAt, time);
    this.ran(track, track.runningAt, time);
    track.runningAt = NEVER;
  }
}
