// The ring and the doorbell, under the real links: only the scheduler's loop and the codec are stood in for.
import type * as OsThreads from '#runtime/memory/os-threads';
import type * as Recovery from '#runtime/shared/recovery';
import type * as Mutex from '#runtime/shared/mutex-protocol';
import type * as WakeReason from '#runtime/shared/wake-reasons';
import type * as Bell from '#runtime/memory/bell';
import type * as Doorbell from '#runtime/core/doorbell';
import type * as Kinds from '#runtime/links/records';
import type * as Links from '#runtime/links/links';
import type * as Polling from '#runtime/links/polling';
import type { EventSource } from '#runtime/core/loop';
import { describe } from 'vitest';
import { OsThread, SMALL_TABLES } from './os-threads.js';
import { type Context, type Patch, type Scenario, verify } from './explorer/index.js';

const RING = 'runtime/links/ring';
const BELL = 'runtime/memory/bell';
const LINKS = 'runtime/links/links';
const POLLING = 'runtime/links/polling';
/** They alternate, so that a stale header shows. */
const KINDS = [1, 2];

const doNothing = (): void => {};

class Node {
  readonly context: Context;
  readonly links: typeof Links;
  private source!: EventSource;
  /** Links that have spilled. */
  private holds = 0;

  constructor(context: Context, bootData: Parameters<Context['boot']>[0]) {
    this.context = context.boot(bootData);
    Object.assign(context.stubs, {
      'runtime/core/loop': {
        setEventSource: (source: EventSource) => (this.source = source),
        holdProcess: () => this.holds++,
        releaseProcess: () => this.holds--,
        requestTick: doNothing,
        tickNow: doNothing,
      },

      'runtime/core/event-loop': { Anchor: Object },
      'runtime/codec/ownership': {},
      'runtime/links/channels': {},
      'runtime/links/spin': { spinning: {} },
      'runtime/core/state': { scheduler: {} },
      'runtime/core/context': { currentTask: () => ({ thread: { daemon: false } }) },
      'runtime/errors': { RactorError: Error },
      'runtime/shared/job-table': { postTriggeredJobs: doNothing },
    });
    this.links = context.load<typeof Links>(LINKS);
    context.load<typeof Polling>(POLLING).startLinks();
  }

  /** The scheduler's loop, until `isDone`. */
  run(isDone: () => boolean): void {
    while (!isDone()) if (!this.source.poll(true) && this.source.sleep()) this.context.idle();
  }

  send(to: number, count: number): void {
    for (let number = 1; number <= count; number++) this.links.sendTo(to, KINDS[number % 2], number);
    this.run(() => this.holds === 0);
  }

  /** Takes `total` messages, and checks that each sender's come whole, once and in order. */
  receive(total: number): void {
    const last = new Map<number, number>();
    for (const kind of KINDS) {
      this.context.load<typeof Kinds>('runtime/links/records').onMessage(kind, (from, number) => {
        const expected = (last.get(from) ?? 0) + 1;
        this.context.assert(number === expected && kind === KINDS[number % 2], `got ${number} of kind ${kind}`);
        last.set(from, number);
        total--;
      });
    }
    this.run(() => total === 0);
    this.context.assert(!this.source.poll(true), 'a message too many');
  }
}

const on = (node: number, body: (node: Node) => void) => (context: Context) => body(new Node(context, { node }));

/** A ring of 64 words holds three records. */
const rings = (capacities: string): Patch[] => [
  ['runtime/links/ring-arena', /RING_CAPACITIES = \[.*?\]/, `RING_CAPACITIES = [${capacities}]`],
  ...SMALL_TABLES,
];

const among = (capacities: string, threads: Scenario['threads'], more?: Partial<Scenario>): Scenario => ({
  patches: rings(capacities),
  setUp: (context) => void OsThread.setUp(context, 3, 1),
  threads,
  ...more,
});

describe('the ring', () => {
  verify(
    'fills, spills and wraps around without losing a message or a wake-up',
    2,
    among('64', { writer: on(1, (node) => node.send(2, 6)), reader: on(2, (node) => node.receive(6)) }),
    {
      'a header stored before the end mark': {
        plant: [
          RING,
          /(if \(words\[at \+ size\] !== 0\)[^;]*;)(\s+Atomics\.store[^]*?)if \(tail \+ size <[^;]*;/,
          '$2 $1',
        ],
        causes: /reader failed/,
      },
      'an end mark written ahead over an unread record': {
        plant: [RING, 'this.released > tail ? this.released : this.capacity', 'this.capacity'],
        causes: /(reader|writer) (failed|hangs)/,
      },
      'a wrap mark stored before its record': {
        plant: [RING, /(Atomics\.store\(words, at, size[^;]*;)(\s+if \(at !== next\)[^;]*;)/, '$2 $1'],
        causes: /reader (failed|hangs)/,
      },
      'a reader that looks for a waiting writer before it gives room back': {
        plant: [
          RING,
          /(Atomics\.store\(this\.words, this\.base \+ RELEASED, this\.next - this\.data\);)\s+return ([^;]*);/,
          'const isWanted = $2; $1 return isWanted;',
        ],
        causes: /writer hangs/,
      },
    },
  );

  verify(
    'grows into a larger one in mid-stream',
    2,
    among('64, 128', { writer: on(1, (node) => node.send(2, 6)), reader: on(2, (node) => node.receive(6)) }),
    {
      'a jump stored before its target': {
        plant: [RING, /(this\.words\[at \+ 1\] = successor;)(\s+Atomics\.store[^;]*;)/, '$2 $1'],
        causes: /reader (failed|hangs)/,
      },
    },
  );
});

describe('the doorbell', () => {
  verify(
    'wakes a reader for each of two new links',
    2,
    among('64', {
      first: on(1, (node) => node.send(3, 2)),
      second: on(2, (node) => node.send(3, 1)),
      reader: on(3, (node) => node.receive(3)),
    }),
    {
      'a reader that does not look again before it sleeps': {
        plant: [POLLING, /if \(hasIncomingWork\(\)\)\s+return false;/, ''],
        causes: /reader hangs/,
      },
      'a sender that rings without marking the reader awake': {
        plant: [BELL, 'Atomics.and(nodeWords, bell, activates ? 0 : ~ASLEEP)', 'Atomics.load(nodeWords, bell)'],
        causes: /reader hangs/,
      },
    },
  );

  const PROTOCOL = 'runtime/shared/mutex-protocol';
  verify(
    'still rings after a native thread has died while ringing it',
    2,
    among('64', {
      native(context) {
        new Node(context, { node: 1, native: true, osThread: ~0 });
        const mutex = context.load<typeof Mutex>(PROTOCOL);
        if (mutex.tryAcquire(context.words('mutex'), 0)) mutex.release(context.words('mutex'), 0);
      },
      waiter: on(2, (node) => {
        const { context } = node;
        let isWoken = false;
        const { Contender } = context.load<typeof Mutex>(PROTOCOL);
        const contender = new Contender(context.words('mutex'), 0, { wake: () => (isWoken = true) });
        context.load<typeof WakeReason>('runtime/shared/wake-reasons').listen();
        for (; !contender.attempt(false); isWoken = false) node.run(() => isWoken);
      }),
      host: on(1, ({ context }) => {
        context.kill('native');
        const [native] = context.load<typeof OsThreads>('runtime/memory/os-threads').nativeThreadIds();
        context.load<typeof Recovery>('runtime/shared/recovery').recoverFromNative(native);
      }),
    }),
    {
      'a recovery that trusts the bell': {
        plant: ['runtime/shared/recovery', 'Atomics.notify(nodeWords, bellOf(survivor - 1))', ''],
        causes: /waiter hangs/,
      },
    },
  );
});

describe('the end of the process', () => {
  const UNREAD = 0;
  const doorbellOf = ({ context }: Node) => context.load<typeof Doorbell>('runtime/core/doorbell');

  /** As a worker whose event loop has run dry: it takes in its work until none has come meanwhile. */
  function turnPassive(node: Node, id: number, takeInWork: () => void): void {
    const { bellOf, markLeaving, markPassive } = node.context.load<typeof Bell>(BELL);
    while (!markLeaving(bellOf(id)) || !markPassive(bellOf(id))) takeInWork();
  }

  verify(
    'is never called while a worker has work',
    3,
    among(
      '64',
      {
        receiver: on(1, (node) => turnPassive(node, 1, () => (node.context.words('work')[UNREAD] = 0))),
        sender: on(2, (node) => {
          node.context.words('work')[UNREAD] = 1;
          doorbellOf(node).ringDoorbell(1);
          turnPassive(node, 2, doNothing);
        }),
        main: on(0, (node) => {
          const isOver = node.context.load<typeof Bell>(BELL).areWorkersPassive();
          node.context.assert(!isOver || node.context.words('work')[UNREAD] === 0, 'ended over unread work');
        }),
      },
      { setUp: (context) => void OsThread.setUp(context, 2) },
    ),
    {
      'an activation that is not counted': {
        plant: [BELL, 'Atomics.add(nodeWords, ACTIVATIONS, 1)', ';'],
        causes: /ended over unread work/,
      },
    },
  );
});
