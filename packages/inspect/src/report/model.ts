// Gathers a trace's events into what a report shows.
import { ActorTable, seenActor } from '../profile/actor-table.js';
import { CallTable } from '../profile/call-table.js';
import { Histogram } from '../profile/histogram.js';
import { Leaders } from '../profile/leaders.js';
import { printable, shorten } from '../text.js';
import { CALL_EVENT, CATEGORIES, type Category, FIRST_WORKER_LANE, FOOTER_EVENT } from '../trace/format.js';
import type { TraceEvent } from '../trace/reader.js';
import type { Columns, LaneData, TimelineData } from '../viewer/data.js';
import { colourOf } from './colours.js';

/** What a browser still opens in seconds. Later events count in the figures, but are not drawn. */
const MOST_SLICES = 3_000_000;
const MOST_LANES = 500_000;
const WORST_WAITS = 20;
/** Thirty years, in microseconds. */
const LATEST = 1e15;

export class Lane {
  readonly pid: number;
  readonly tid: number;
  name: string;
  /** Its row in the timeline, once that is built. */
  row = 0;
  /** The start, length and label of each slice. */
  readonly slices: number[] = [];

  constructor(pid: number, tid: number) {
    this.pid = pid;
    this.tid = tid;
    this.name = `Thread #${tid}`;
  }
}

export interface WorstWait {
  lane: Lane;
  start: number;
  length: number;
  reason: string;
  heldBy: string;
  frames: string[];
}

type End = readonly [time: number, lane: Lane];

const isTime = (value: unknown): value is number => typeof value === 'number' && value >= 0 && value < LATEST;
const textOf = (value: unknown): string => (typeof value === 'string' ? printable(shorten(value, 1000)) : '');

export class ReportModel {
  events = 0;
  /** Events that make no sense, and slices that are over the limit. */
  unreadable = 0;
  undrawn = 0;
  /** Undefined if the trace has no end. */
  dropped: number | undefined;
  duration = 0;
  readonly waits = new Histogram();
  readonly calls = new CallTable(CallTable.allocate());
  readonly actors = new ActorTable();
  readonly totals = new Map<Category, number>();
  readonly worst = new Leaders<WorstWait>(WORST_WAITS, (wait) => wait.length);
  private readonly processes = new Map<number, { name: string; lanes: Map<number, Lane> }>();
  private readonly labelIds = new Map(CATEGORIES.map((category) => [category, new Map<unknown, number>()]));
  private readonly labels: string[] = [];
  private readonly colours: number[] = [];
  private readonly openArrows = new Map<unknown, End>();
  private readonly arrows: [End, End][] = [];
  private sliceCount = 0;
  private laneCount = 0;

  add(event: TraceEvent): void {
    this.events++;
    const { ph, pid, tid, ts } = event;
    const args = (event.args ?? {}) as TraceEvent;
    if (!Number.isInteger(pid) || !Number.isInteger(tid)) return void this.unreadable++;
    const lane = this.laneOf(pid as number, tid as number);
    if (ph === 'M') this.addMetadata(event.name, args, lane);
    else if (!isTime(ts)) this.unreadable++;
    else if (ph === 'X') this.addSlice(event, args, ts / 1000, lane);
    else if (ph === 's' || ph === 'f') this.addArrowEnd(event.id, ph === 's', [ts / 1000, lane]);
    else this.unreadable++;
  }

  private laneOf(pid: number, tid: number): Lane {
    let process = this.processes.get(pid);
    let lane = process?.lanes.get(tid);
    if (lane !== undefined) return lane;
    lane = new Lane(pid, tid);
    if (this.laneCount++ >= MOST_LANES) return lane;
    if (process === undefined) this.processes.set(pid, (process = { name: `process ${pid}`, lanes: new Map() }));
    process.lanes.set(tid, lane);
    return lane;
  }

  private addMetadata(name: unknown, args: TraceEvent, lane: Lane): void {
    const process = this.processes.get(lane.pid);
    if (name === 'thread_name') lane.name = textOf(args.name);
    else if (name === 'process_name' && process) process.name = textOf(args.name);
    else if (name === CALL_EVENT) this.addCall(args);
    else if (name === FOOTER_EVENT) this.dropped = isTime(args.dropped) ? args.dropped : 0;
  }

  /** One without `elapsed` has only time to add: it had not ended, or is a callback that outlived its call. */
  private addCall({ kind, name, failed, queued, running, elapsed, actor }: TraceEvent): void {
    if (typeof kind !== 'string' || typeof name !== 'string' || !isTime(running)) return void this.unreadable++;
    const row = this.calls.rowOf({ kind: shorten(kind, 20), name: shorten(name) });
    this.calls.addRunning(row, running / 1000);
    if (actor !== undefined) this.addActor(actor, Number(isTime(elapsed)), running / 1000);
    if (!isTime(queued) || !isTime(elapsed)) return;
    const times = { queued: queued / 1000, running: running / 1000, elapsed: elapsed / 1000 };
    this.calls.addCall(row, { ...times, failed: failed === true });
  }

  private addActor(actor: unknown, calls: number, running: number): void {
    const { className, name, key, restarts, moves, worker } = (actor ?? {}) as TraceEvent;
    const isNamed = typeof className === 'string' && typeof name === 'string' && typeof key === 'string';
    if (!isNamed || !isTime(restarts) || !isTime(moves) || typeof worker !== 'number') return void this.unreadable++;
    this.actors.add(seenActor({ className, name, key, restarts, moves }, worker), calls, running);
  }

  private addSlice({ cat, name, dur }: TraceEvent, args: TraceEvent, start: number, lane: Lane): void {
    const category = cat as Category;
    const ids = this.labelIds.get(category);
    if (ids === undefined || !isTime(dur)) return void this.unreadable++;
    const length = dur / 1000;
    this.duration = Math.max(this.duration, start + length);
    if (category !== 'run' || lane.tid < FIRST_WORKER_LANE) {
      this.totals.set(category, (this.totals.get(category) ?? 0) + length);
    }
    if (category === 'actor') this.addActor(args.actor, 0, 0);
    if (category === 'wait') this.waits.add(length);
    if (category === 'wait' && this.worst.admits(length)) {
      const frames = Array.isArray(args.frames) ? args.frames.slice(0, 32).map(textOf) : [];
      this.worst.add({ lane, start, length, reason: textOf(name), heldBy: textOf(args.heldBy), frames });
    }
    if (this.sliceCount >= MOST_SLICES || this.laneCount > MOST_LANES) return void this.undrawn++;
    let id = ids.get(name);
    if (id === undefined) {
      ids.set(name, (id = this.labels.push(textOf(name)) - 1));
      this.colours.push(colourOf(category, this.labels[id]));
    }
    lane.slices.push(start, length, id);
    this.sliceCount++;
  }

  /** The two ends come from different workers, in either order. */
  private addArrowEnd(id: unknown, isStart: boolean, end: End): void {
    if (this.undrawn > 0) return;
    const other = this.openArrows.get(id);
    if (other === undefined) return void (this.openArrows.size < MOST_SLICES && this.openArrows.set(id, end));
    this.openArrows.delete(id);
    this.arrows.push(isStart ? [end, other] : [other, end]);
  }

  toTimeline(): { data: TimelineData; columns: Columns } {
    const count = this.sliceCount;
    const starts = new Float64Array(count);
    const lengths = new Float32Array(count);
    const labels = new Uint32Array(count);
    const rows: LaneData[] = [];
    let at = 0;
    for (const [, process] of [...this.processes].sort(([a], [b]) => a - b)) {
      const lanes = [...process.lanes.values()].filter((lane) => lane.slices.length > 0).sort(workerLanesFirst);
      if (lanes.length > 0 && lanes[0].name !== process.name)
        rows.push({ name: process.name, slices: 0, isHeading: true });
      for (const lane of lanes) {
        const { slices, name } = lane;
        const isHeading = (lane === lanes[0] && name === process.name) || undefined;
        lane.row = rows.push({ name, slices: slices.length / 3, isHeading }) - 1;
        const order = Array.from({ length: slices.length / 3 }, (_, i) => 3 * i).sort((a, b) => slices[a] - slices[b]);
        order.forEach((slice, i) => {
          const room = i + 1 < order.length ? slices[order[i + 1]] - slices[slice] : Infinity;
          starts[at] = slices[slice];
          lengths[at] = Math.min(slices[slice + 1], room);
          labels[at++] = slices[slice + 2];
        });
      }
    }
    const inOrder = this.arrows.sort(([[a]], [[b]]) => a - b);
    const arrows = Float64Array.from(inOrder.flatMap(([from, to]) => [from[0], from[1].row, to[0], to[1].row]));
    const data = { duration: this.duration, lanes: rows, labels: this.labels, colours: this.colours };
    return { data, columns: { starts, lengths, labels, arrows } };
  }
}

function workerLanesFirst(a: Lane, b: Lane): number {
  return Number(b.tid >= FIRST_WORKER_LANE) - Number(a.tid >= FIRST_WORKER_LANE) || a.tid - b.tid;
}
