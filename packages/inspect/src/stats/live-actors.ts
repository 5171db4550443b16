// The actors that `--top` shows. A few times a second each node publishes its most notable ones, as JSON.
//
// Each node slot has a page, written by that node alone. VERSION is odd while it writes, and a reader that finds it odd
// or changed reads again.
import { actorOf, workerIdOf } from '#ractor';
import { clearTimeout, now, type RealTimer, setTimeout } from '#runtime:basics';
import { liveNodes, nodes, selfNode, slotOf } from '#runtime:memory';
import { inEmptyContext } from '#runtime:scheduler';
import type { ThreadGroup } from '#runtime:threads';
import { notableActors, type SeenActor, seenActor } from '../profile/actor-table.js';
import { unobserved } from '../profile/callbacks.js';

const [VERSION, NODE, LENGTH] = [0, 1, 2];
const HEADER_BYTES = 16;
const PAGE_BYTES = 16 * 1024;
const MOST_ACTORS = 24;
const PUBLISH_MS = 250;

export interface LiveActor extends SeenActor {
  queued: number;
  /** Per millisecond, of late. */
  calls: number;
  running: number;
}

/** Address space only: a page costs nothing until it is written. */
export const allocateActorPages = (): SharedArrayBuffer => new SharedArrayBuffer(PAGE_BYTES * nodes.MAX_NODES);

function pageOf(memory: SharedArrayBuffer, node: number): { words: Int32Array; bytes: Buffer } {
  const start = PAGE_BYTES * slotOf(node);
  return {
    words: new Int32Array(memory, start, HEADER_BYTES / 4),
    bytes: Buffer.from(memory, start + HEADER_BYTES, PAGE_BYTES - HEADER_BYTES),
  };
}

export class ActorPublisher {
  /** Those that were published last, and those that have run since. */
  private recent = new Map<ThreadGroup, { calls: number; running: number }>();
  private since = 0;
  private timer: RealTimer | undefined;

  constructor(private readonly memory: SharedArrayBuffer) {}

  add(group: ThreadGroup, calls: number, running: number): void {
    const figures = this.recent.get(group);
    if (figures === undefined) {
      if (actorOf(group) === null) return;
      this.recent.set(group, { calls, running });
    } else {
      figures.calls += calls;
      figures.running += running;
    }
    if (this.timer === undefined) unobserved(this.publishLater, now() - running);
  }

  close(): void {
    clearTimeout(this.timer);
  }

  private readonly publishLater = (since: number): void => {
    this.since = since;
    this.timer = inEmptyContext((ms) => setTimeout(this.publish, ms).unref(), PUBLISH_MS);
  };

  private readonly publish = (): void => {
    const elapsed = now() - this.since;
    const all = [...this.recent].flatMap(([group, { calls, running }]) => {
      const actor = group.ended ? null : actorOf(group);
      return actor === null ? [] : { ...actor, group, calls, running };
    });
    const notable = notableActors(all, MOST_ACTORS);
    this.write(
      notable.map((actor) => ({
        ...seenActor(actor, workerIdOf(selfNode)),
        queued: actor.queued,
        calls: actor.calls / elapsed,
        running: actor.running / elapsed,
      })),
    );
    this.recent = new Map(notable.map(({ group }) => [group, { calls: 0, running: 0 }]));
    this.timer = undefined;
    if (notable.length > 0) this.publishLater(now());
  };

  private write(actors: LiveActor[]): void {
    const { words, bytes } = pageOf(this.memory, selfNode);
    while (Buffer.byteLength(JSON.stringify(actors)) > bytes.length) actors.pop();
    // The slot's last node may have died as it wrote.
    Atomics.or(words, VERSION, 1);
    words[NODE] = selfNode + 1;
    words[LENGTH] = bytes.write(JSON.stringify(actors));
    Atomics.add(words, VERSION, 1);
  }
}

function readPage(memory: SharedArrayBuffer, node: number): LiveActor[] {
  const { words, bytes } = pageOf(memory, node);
  for (let attempt = 0; attempt < 100; attempt++) {
    const version = Atomics.load(words, VERSION);
    const json = words[NODE] === node + 1 ? bytes.toString('utf8', 0, words[LENGTH]) : '[]';
    if (version % 2 === 0 && version === Atomics.load(words, VERSION)) return JSON.parse(json);
  }
  return [];
}

export const readLiveActors = (memory: SharedArrayBuffer): LiveActor[] =>
  liveNodes().flatMap((node) => readPage(memory, node));
