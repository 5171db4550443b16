// Turns one node's thread events and callbacks into stretches of time: ready, running and blocked. The profiler, the
// trace and the figures of calls all build on it. One thread runs at a time, in a turn of its Ractor or in a callback.
import { actorOf } from '#ractor';
import { coarseAge, now, settings } from '#runtime:basics';
import { CallThread } from '#runtime:calls';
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
import type { Wait } from '#runtime:waits';
import { type CallTimes, CallProgress, noteCallMade } from './call-progress.js';
import { observeFirst, observeLinks, stopObserving } from '../observers.js';
import { innermostWait } from '../waits.js';
import { Arrivals } from './arrivals.js';
import { type CallbackObserver, hookIfNeeded, observeCallbacks, stopObservingCallbacks } from './callbacks.js';
import { type Holder, RecentRuns } from './recent-runs.js';

const NEVER = -1.5;
/** A gap this short between two threads of a Ractor is the switch itself, which happens under the GVL. */
const SWITCH_MS = 0.01;
/** A thread's callbacks that follow each other this closely make one run, until that is `JOINED_MS` long. */
const GAP_MS = 0.02;
const JOINED_MS = 1;
/** Shorter runs of a thread that has ended are only the scheduler's own callbacks, in a context that they inherited. */
const LEAST_LATE_MS = 0.05;

/** How the current run goes on. */
const enum Run {
  InTurn,
  InCallback,
  /** Its callback has returned. It ends there, unless another follows at once. */
  Paused,
}

/** How long a Ractor's threads have run. */
class RactorClock {
  private since = NEVER;
  private total = 0.5;

  start(time: number): void {
    this.since = time;
  }

  stop(time: number): void {
    this.total += time - this.since;
    this.since = NEVER;
  }

  add(ms: number): void {
    this.total += ms;
  }

  read(time: number): number {
    return this.since === NEVER ? this.total : this.total + time - this.since;
  }
}

export class Track<Own> {
  readonly thread: GreenThread;
  readonly clock: RactorClock;
  /** The tool's own record of the thread. */
  readonly own: Own;
  /** The call that it is, or whose code has spawned it. */
  call: CallProgress | null;
  /** It stands for one callback of a thread that has ended. */
  readonly isLate: boolean;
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

  constructor(thread: GreenThread, clock: RactorClock, own: Own, call: CallProgress | null) {
    this.thread = thread;
    this.clock = clock;
    this.own = own;
    this.call = call;
    this.isLate = thread.hasEnded;
  }
}

export abstract class Tracker<Own> implements Observer, CallbackObserver {
  protected readonly startedAt = now();
  private readonly tracks = new Map<GreenThread, Track<Own>>();
  private readonly clocks = new WeakMap<ThreadGroup, RactorClock>();
  private readonly recentRuns = new RecentRuns();
  private readonly arrivals = new Arrivals();
  private stopArrivals: (() => void) | undefined;
  private current: Track<Own> | null = null;
  private run = Run.InTurn;
  private pausedAt = 0.5;
  /** The wait that the current thread was in as its callback began. */
  private waitOnEntry: Wait<unknown> | null = null;

  /** `origin` is when the tool was started, on this thread's clock. A new worker joins later than that. */
  constructor(protected readonly origin: number) {}

  protected abstract open(thread: GreenThread): Own;
  protected abstract ran(track: Track<Own>, start: number, end: number): void;
  protected abstract callEnded(track: Track<Own>, call: CallProgress, times: CallTimes): void;

  /** It was ready from `start` to `end`. For `gvl` of that time, its own Ractor's GVL was taken. */
  protected waited(_track: Track<Own>, _start: number, _end: number, _gvl: number): void {}

  protected blocked(_track: Track<Own>, _start: number, _end: number): void {}

  /** It has become ready, and whatever woke it is still running. */
  protected woken(_track: Track<Own>): void {}

  /** Its code is on the stack from now until `left`. `ran` may come later than that. */
  protected entered(_track: Track<Own>): void {}

  protected left(): void {}

  /** The thread has ended or is followed no further, or the tracker is being detached. */
  protected close(_track: Track<Own>): void {}

  attach(): void {
    const inTurn = scheduler.group === null ? scheduler.preempted : scheduler.running?.thread;
    for (const thread of [...liveGroups].flatMap((group) => group.threads())) {
      if (thread.state === READY) {
        const track = this.trackOf(thread);
        if (thread.generator === null && !thread.isAsync) track.call?.arrive(this.origin, this.startedAt);
        this.ready(track, this.startedAt);
      } else if (thread.state === RUNNING && thread === inTurn) {
        this.beginRun(this.trackOf(thread), this.startedAt, Run.InTurn);
      }
    }
    observeFirst(this);
    observeCallbacks(this);
    this.stopArrivals = observeLinks(this.arrivals);
  }

  /** Ends every stretch that is still open. */
  detach(): void {
    stopObserving(this);
    stopObservingCallbacks(this);
    this.stopArrivals?.();
    const time = now();
    if (this.run === Run.Paused) this.interrupt(time);
    else if (this.current !== null) this.endRun(this.current, time);
    for (const track of this.tracks.values()) {
      if (track.readyAt !== NEVER) this.endWait(track, time);
      if (track.blockedAt !== NEVER) this.blocked(track, track.blockedAt, time);
      this.close(track);
    }
    this.tracks.clear();
  }

  readonly callOpened = noteCallMade;

  threadEvent(type: ThreadEventType, thread: GreenThread): void {
    hookIfNeeded();
    if (type === 'started') return this.start(thread);
    if (this.run === Run.Paused) this.interrupt(this.pausedAt);
    const track = this.trackOf(thread);
    if (type === 'exited') return this.exit(track);
    // What becomes of a thread during its own callback counts from the callback's end.
    if (track === this.current && this.run === Run.InCallback) return;
    if (type === 'ready') return this.ready(track, now());
    if (type === 'suspended') {
      this.suspend(track, now());
      // An actor's first thread is parked for all its life, and there may be millions.
      if (thread === thread.group.mainThread && actorOf(thread.group) !== null) this.forget(track);
      return;
    }
    // Async code is said to resume as its promise is resolved, but waits on until Node calls it.
    if (scheduler.group === thread.group && scheduler.running === null) this.beginRun(track, now(), Run.InTurn);
  }

  ownerChanged(thread: GreenThread | null): void {
    const { current, run } = this;
    if (thread === null) return run === Run.InCallback ? this.pause(current as Track<Own>, now()) : undefined;
    const isSame = current?.thread === thread;
    if (isSame && run !== Run.Paused) return;
    const time = now();
    if (isSame && time - this.pausedAt < GAP_MS) {
      this.run = Run.InCallback;
      return this.entered(current);
    }
    this.beginRun(thread.hasEnded ? this.newTrack(thread) : this.trackOf(thread), time, Run.InCallback);
    this.waitOnEntry = innermostWait(thread);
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
    let track = this.tracks.get(thread);
    if (track === undefined) this.tracks.set(thread, (track = this.newTrack(thread)));
    return track;
  }

  private newTrack(thread: GreenThread): Track<Own> {
    let clock = this.clocks.get(thread.group);
    if (clock === undefined) this.clocks.set(thread.group, (clock = new RactorClock()));
    const isCall = thread instanceof CallThread && !thread.call.performer.isInternal?.(thread.call);
    const call = isCall ? new CallProgress(thread, this.startedAt) : null;
    return new Track(thread, clock, this.open(thread), call);
  }

  private start(thread: GreenThread): void {
    const { group } = thread;
    const spawnedAt = thread === group.mainThread ? cellWords[group.cell * CELL_WORDS + cells.SPAWNED_AT] : 0;
    const track = this.trackOf(thread);
    const spawner = this.run === Run.Paused ? null : this.current;
    if (track.call !== null) track.call.arrive(this.origin, now());
    else if (spawner?.thread.group === group) track.call = spawner.call;
    if (spawnedAt === 0) return;
    // A Ractor's first thread has been waiting for a worker since the spawn.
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

  private beginRun(track: Track<Own>, time: number, run: Run): void {
    this.interrupt(time);
    const gap = time - this.recentRuns.lastEnd;
    if (gap < SWITCH_MS && this.recentRuns.lastGroup === track.thread.group) track.clock.add(gap);
    if (track.readyAt !== NEVER) this.endWait(track, time);
    if (track.blockedAt !== NEVER) this.blocked(track, track.blockedAt, time);
    // Whatever this thread wakes, no message has.
    if (scheduler.group !== null) this.arrivals.forget();
    if (track.call !== null) track.call.startedAt ??= time;
    track.blockedAt = NEVER;
    track.runningAt = time;
    track.heartbeat = nodeWords[selfBase + nodes.HEARTBEAT];
    track.clock.start(time);
    this.current = track;
    this.run = run;
    this.entered(track);
  }

  private pause(track: Track<Own>, time: number): void {
    const { thread } = track;
    const isOver = isReady(thread) || innermostWait(thread) !== this.waitOnEntry;
    if (isOver || track.isLate || time - track.runningAt >= JOINED_MS) return this.interrupt(time);
    this.run = Run.Paused;
    this.pausedAt = time;
    this.left();
  }

  /** Ends the current run, if there is one, with no event to say what its thread does next. */
  private interrupt(time: number): void {
    const track = this.current;
    if (track === null) return;
    if (this.run === Run.Paused) return this.suspend(track, this.pausedAt);
    if (!isReady(track.thread)) return this.suspend(track, time);
    this.endRun(track, time);
    track.readyAt = time;
    track.clockWhenReady = track.clock.read(time);
  }

  private endWait(track: Track<Own>, time: number): void {
    const whole = time - track.readyAt;
    const gvl = track.isBehindNative ? whole : Math.min(whole, track.clock.read(time) - track.clockWhenReady);
    this.waited(track, track.readyAt, time, Math.max(0, gvl));
    track.readyAt = NEVER;
  }

  private suspend(track: Track<Own>, time: number): void {
    const { thread } = track;
    if (track === this.current) this.endRun(track, time);
    else if (track.readyAt !== NEVER) this.endWait(track, time);
    else if (track.blockedAt !== NEVER) return;
    const deadline = (innermostWait(thread) as Partial<Timer> | null)?.deadline;
    const isRealTime = deadline !== undefined && thread.inherited.simulation === null;
    track.dueAt = isRealTime ? Math.max(deadline, time) : Infinity;
    track.blockedAt = time;
  }

  private endRun(track: Track<Own>, time: number): void {
    const start = track.runningAt;
    track.clock.stop(time);
    this.current = this.waitOnEntry = null;
    this.run = Run.InTurn;
    this.left();
    if (track.isLate && time - start < LEAST_LATE_MS) return;
    if (track.call !== null) track.call.running += time - start;
    this.recentRuns.add(track.thread, start, time);
    this.ran(track, start, time);
  }

  private exit(track: Track<Own>): void {
    const { thread, call } = track;
    if (track === this.current) this.endRun(track, now());
    const times = call?.thread === thread ? call.endAt(now()) : undefined;
    if (times !== undefined) this.callEnded(track, call as CallProgress, times);
    this.forget(track);
  }

  private forget(track: Track<Own>): void {
    this.tracks.delete(track.thread);
    this.close(track);
  }
}

const isReady = (thread: GreenThread): boolean => thread.state === READY || thread === scheduler.preempted;
