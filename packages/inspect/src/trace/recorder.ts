// One node's part of a trace: a lane for the node, one for each thread, and one each for messages, the collector and actors' lives.
import type { PerformanceEntry } from 'node:perf_hooks';
import { type ActorEvent, type ActorInfo, actorObserver, actorOf } from '#ractor';
import { now } from '#runtime:basics';
import { selfNode } from '#runtime:memory';
import { scheduler } from '#runtime:scheduler';
import { Lock } from '#runtime:tasks';
import { backtraceOf } from '#runtime:threads';
import type { Wait } from '#runtime:waits';
import { seenActor } from '../profile/actor-table.js';
import type { CallProgress, CallTimes } from '../profile/call-progress.js';
import { showFrame } from '../frames.js';
import { unobserved } from '../profile/callbacks.js';
import { Leaders } from '../profile/leaders.js';
import { holderLabel } from '../profile/recent-runs.js';
import { type Track, Tracker } from '../profile/tracker.js';
import { gcListeners, publishGauges, refreshGauges } from '../stats/gauges.js';
import { actorLabel, callLabel, shorten, threadLabel, type WorkerId, workerLabel } from '../text.js';
import { innermostWait } from '../waits.js';
import { TraceFile, type TraceTarget } from './file.js';
import { CALL_EVENT, processOf, WorkerLane, workerLane } from './format.js';
import { MessageLane } from './messages.js';
import { EventWriter, type Piece } from './writer.js';

/** A wait gets its frames and its cause if it is this long, and among the node's longest so far. */
const DETAILED_MS = 1;
const DETAILED_WAITS = 100;
const FRAMES = 16;
/** A stretch this short is only the scheduler passing a thread from one state to the next. */
const MOMENT_MS = 0.001;

const THREADS = workerLane(selfNode, WorkerLane.Threads);
const COLLECTOR = workerLane(selfNode, WorkerLane.Collector);
const ACTORS = workerLane(selfNode, WorkerLane.Actors);

/** The node has one place for a listener, which all traces share. */
const recorders = new Set<Recorder>();

const GC_KINDS: Record<number, string | undefined> = { 1: 'minor GC', 4: 'major GC', 8: 'incremental GC' };

/** The starts of one thread's events, each made when it is first needed. */
class ThreadLane {
  name: unknown = null;
  onWorker = null as unknown as Piece;
  running: Piece | undefined;
  forGvl: Piece | undefined;
  forWorker: Piece | undefined;
  /** What it is blocked on, or was last. */
  reason = '';
  blocked: Piece | undefined;
  /** The arrow of the message that has woken it, or 0. */
  arrow = 0;
  private waitClass: unknown = null;
  private subject: object | undefined;

  /** Describing a wait costs as much as the rest of a switch, so it is not done again for the same kind and subject. */
  noteWait(wait: Wait<unknown> | null): void {
    const isOver = wait !== null && (wait.isSettled || wait.isWakeDue);
    const subject = isOver ? undefined : wait?.subject;
    const isSame = subject !== undefined && subject === this.subject && wait?.constructor === this.waitClass;
    // A lock's description names its holder.
    if (isSame && !(subject instanceof Lock)) return;
    this.subject = subject;
    this.waitClass = wait?.constructor;
    const reason = isOver ? '' : (wait?.describe() ?? 'a promise');
    if (reason !== this.reason) this.blocked = undefined;
    this.reason = reason;
  }
}

export class Recorder extends Tracker<ThreadLane> {
  private readonly writer: EventWriter;
  private readonly messages: MessageLane;
  private readonly longest = new Leaders<number>(DETAILED_WAITS, (ms) => ms);
  private hasActorLane = false;

  constructor(
    private readonly worker: WorkerId,
    target: TraceTarget,
    origin: number,
  ) {
    super(origin);
    const file = new TraceFile(target);
    const writer = (this.writer = new EventWriter(file, processOf(selfNode), origin));
    writer.metadata('process_name', THREADS, { name: workerLabel(worker) });
    writer.metadata('thread_name', THREADS, { name: workerLabel(worker) });
    writer.metadata('thread_sort_index', THREADS, { sort_index: -1 });
    writer.metadata('thread_name', COLLECTOR, { name: 'garbage collection' });
    this.messages = new MessageLane(writer);
    publishGauges();
    gcListeners.add(this.paused);
    recorders.add(this);
    actorObserver.listener = (event, actor) => recorders.forEach((recorder) => recorder.actorChanged(event, actor));
  }

  /** Gives nothing to hand in, since all is in the file. */
  finish(): null {
    refreshGauges();
    gcListeners.delete(this.paused);
    recorders.delete(this);
    if (recorders.size === 0) actorObserver.listener = null;
    this.detach();
    this.messages.close();
    this.writer.close();
    return null;
  }

  private readonly paused = ({ startTime, duration, detail }: PerformanceEntry & { detail?: unknown }): void => {
    if (startTime < this.startedAt) return;
    const name = GC_KINDS[(detail as { kind: number }).kind] ?? 'GC';
    this.writer.slice(this.writer.opening(COLLECTOR, 'gc', name), startTime, startTime + duration);
  };

  actorChanged(event: ActorEvent, info: ActorInfo): void {
    const { writer } = this;
    if (!this.hasActorLane) writer.metadata('thread_name', ACTORS, { name: 'actors' });
    this.hasActorLane = true;
    const actor = seenActor(info, this.worker);
    const what = event === 'moved' ? 'moved here' : event === 'started' && actor.restarts > 0 ? 'restarted' : event;
    const time = now();
    writer.slice(writer.opening(ACTORS, 'actor', `${actorLabel(actor)} ${what}`), time, time, { actor });
  }

  protected open(): ThreadLane {
    return new ThreadLane();
  }

  /** A lane is named before its first slice, and again if its thread is renamed. */
  private laneOf({ own: lane, thread, call }: Track<ThreadLane>): ThreadLane {
    if (Object.is(lane.name, thread.name)) return lane;
    const name = threadLabel(thread, thread.group);
    lane.name = thread.name;
    lane.onWorker = this.writer.opening(THREADS, 'run', call === null ? name : `${callLabel(call.label)}: ${name}`);
    this.writer.metadata('thread_name', thread.id, { name });
    return lane;
  }

  protected override woken({ own: lane, thread }: Track<ThreadLane>): void {
    // On one node a message takes no link. It shows as one Ractor's thread waking another's.
    const waker = scheduler.running?.thread.group;
    if (waker !== undefined && waker !== thread.group) lane.arrow = this.messages.sendLocally();
  }

  protected override waited(track: Track<ThreadLane>, start: number, end: number, gvl: number): void {
    const { writer } = this;
    const { thread, call } = track;
    const lane = this.laneOf(track);
    const ms = end - start;
    if (call !== null && call.startedAt === undefined && start - call.madeAt >= MOMENT_MS) {
      writer.slice(writer.opening(thread.id, 'queued', `queued for ${callLabel(call.label)}`), call.madeAt, start);
    }
    const opening =
      gvl > ms / 2
        ? (lane.forGvl ??= writer.opening(thread.id, 'wait', 'waiting for the GVL'))
        : (lane.forWorker ??= writer.opening(thread.id, 'wait', 'waiting for the worker'));
    if (lane.arrow !== 0) this.messages.receiveLocally(lane.arrow);
    lane.arrow = 0;
    if (ms < DETAILED_MS || !this.longest.admits(ms)) return writer.slice(opening, start, end);
    this.longest.add(ms);
    const frames = unobserved(backtraceOf, thread).slice(0, FRAMES);
    writer.slice(opening, start, end, {
      heldBy: holderLabel(this.holderOf(track, start, end)),
      frames: frames.map((frame) => shorten(showFrame(frame), 500)),
    });
  }

  protected ran(track: Track<ThreadLane>, start: number, end: number): void {
    const { writer } = this;
    const { thread } = track;
    const lane = this.laneOf(track);
    writer.slice((lane.running ??= writer.opening(thread.id, 'run', 'running')), start, end);
    writer.slice(lane.onWorker, start, end);
    if (track.call?.isOver) this.describeCall(track, track.call, { running: end - start });
    lane.noteWait(innermostWait(thread));
  }

  protected override blocked(track: Track<ThreadLane>, start: number, end: number): void {
    const { own: lane, thread } = track;
    if (lane.reason === '' || end - start < MOMENT_MS) return;
    this.writer.slice(
      (lane.blocked ??= this.writer.opening(thread.id, 'blocked', `waits for ${lane.reason}`)),
      start,
      end,
    );
  }

  protected callEnded(track: Track<ThreadLane>, call: CallProgress, times: CallTimes): void {
    this.describeCall(track, call, times);
  }

  protected override close(track: Track<ThreadLane>): void {
    const { thread, call } = track;
    if (call?.thread === thread && !thread.hasEnded) this.describeCall(track, call, { running: call.running });
  }

  private describeCall({ thread }: Track<ThreadLane>, { label }: CallProgress, times: Partial<CallTimes>): void {
    const [queued, running, elapsed] = [times.queued, times.running, times.elapsed].map(
      (ms) => ms && Math.round(ms * 1e6) / 1000,
    );
    const info = actorOf(thread.group);
    const actor = info === null ? undefined : seenActor(info, this.worker);
    this.writer.metadata(CALL_EVENT, thread.id, { ...label, failed: times.failed, queued, running, elapsed, actor });
  }
}
