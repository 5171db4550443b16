// Close-wait, under the real Descriptor and the real recovery of a dead worker's seat. The reactor, libc and the
// messages between workers are stood in for.
import type * as Descriptors from '#io/descriptors/descriptor';
import type * as References from '#io/descriptors/references';
import type * as Seat from '#io/descriptors/seat';
import type * as Layout from '#io/descriptors/table';
import type * as Agents from '#runtime/blocking/agents';
import type * as Burial from '#runtime/blocking/burial';
import type * as Queue from '#runtime/blocking/parking/queue';
import { describe } from 'vitest';
import { Agent, SMALL_TABLES, startAtLastTicket } from './agents.js';
import { type Context, type Scenario, verify } from './explorer/index.js';

const CLOSE_WAIT = 'io/descriptors/close-wait';
const DESCRIPTOR = 'io/descriptors/descriptor';
const SEAT = 'io/descriptors/seat';
const [SLOT, FD] = [0, 7];

/** The kernel's side: how often the number has been closed. */
const CLOSES = 0;

class Worker {
  readonly context: Context;
  readonly agent: Agent;
  readonly kernel: Int32Array;
  readonly seat: typeof Seat;
  onNodeLost!: (node: number) => void;

  constructor(context: Context, node: number) {
    this.context = context;
    this.agent = Agent.node(context, node);
    this.kernel = context.words('kernel');
    const { News, tell, agentOfNode } = context.load<typeof Agents>('runtime/blocking/agents');
    const mail = context.words('mail');
    let onMessage: (from: number, slot: number) => void;
    Object.assign(context.stubs, {
      'runtime/internal': {
        Kind: {},
        withoutLeaking: (work: () => unknown) => work(),
        onMessage: (_kind: number, handler: typeof onMessage) => (onMessage = handler),
        onNodeLost: (listener: (node: number) => void) => (this.onNodeLost = listener),
        // Mail rides on the news of postponed jobs, of which there are none here.
        sendTo(to: number) {
          mail[to] = 1;
          tell(agentOfNode(to), News.Jobs);
        },
      },
      'runtime/blocking/jobs/job-table': {
        postTriggeredJobs: () => context.Atomics.exchange(mail, node, 0) && onMessage(0, SLOT),
      },
      'io/system/libc': {
        libc: { close: () => context.assert(context.Atomics.add(this.kernel, CLOSES, 1) === 0, 'closed twice') },
      },
      'io/system/system-error': {},
      'io/reactor/reactor': { Reactor: Object },
      'io/errors': {},
      'io/descriptors/socket-file': { removeSocketFileOf() {} },
    });
    if (node === 0) {
      context.stubs['runtime/memory/nodes'] = { ...context.load<object>('runtime/memory/nodes'), isMainNode: true };
    }
    this.seat = context.load(SEAT);
  }

  /** Receives the descriptor, as from a message. Any change to it wakes the worker's sleeper. */
  receive(): Descriptors.Descriptor {
    const descriptor = this.context.load<typeof Descriptors>(DESCRIPTOR).Descriptor.receive(SLOT);
    descriptor.addHolder({ descriptorChanged: this.agent.sleeper.wake });
    return descriptor;
  }

  private systemCall(): void {
    this.context.assert(this.kernel[CLOSES] === 0, 'touched a number that had been released');
  }

  /** A read that finds nothing, and waits until it is interrupted. */
  read(): void {
    const descriptor = this.receive();
    if (!descriptor.enter()) return;
    this.systemCall();
    while (descriptor.isOpen) this.agent.sleep();
    this.systemCall();
    descriptor.leave();
  }

  close(): void {
    const descriptor = this.receive();
    const { table } = this.seat;
    const { RELEASED } = this.context.load<typeof Layout>('io/descriptors/table');
    const { Place } = this.context.load<typeof Queue>('runtime/blocking/parking/queue');
    let place: Queue.Place | undefined;
    descriptor.beginClose();
    while (!descriptor.isReleased) {
      (place ??= new Place(table.words, table.slotBase(SLOT) + RELEASED, this.agent.sleeper)).park();
      if (!descriptor.isReleased) this.agent.sleep();
    }
    place?.leave();
  }
}

const on = (node: number, body: (worker: Worker) => void) => (context: Context) => body(new Worker(context, node));

const reader = (node: number) => on(node, (worker) => worker.read());
const closer = (node: number) =>
  on(node, (worker) => {
    worker.close();
    worker.context.assert(worker.kernel[CLOSES] === 1, 'close returned before the number was released');
  });

const killerOf = (thread: string, node: number) =>
  on(0, ({ context, onNodeLost }) => {
    context.kill(thread);
    context.load<typeof Burial>('runtime/blocking/burial').buryNode(node);
    onNodeLost(node);
  });

/** Each of `workers` workers has been sent the descriptor. */
const among = (workers: number, threads: Scenario['threads']): Scenario => ({
  patches: SMALL_TABLES,
  setUp(context) {
    Agent.setUp(context, workers);
    const { seat } = new Worker(context, 1);
    const references = context.load<typeof References>('io/descriptors/references');
    references.takeSlot(seat.table, FD, 0);
    const { REFERENCES, RELEASED } = context.load<typeof Layout>('io/descriptors/table');
    startAtLastTicket(context, seat.table.words, seat.table.slotBase(SLOT) + RELEASED);
    seat.table.words[seat.table.slotBase(SLOT) + REFERENCES] = workers;
  },
  threads,
});

describe('close-wait', () => {
  verify('releases the number once, after its user has left', 3, among(2, { reader: reader(1), closer: closer(2) }), {
    'a user that reads the state before it sets its bit': {
      plant: [
        CLOSE_WAIT,
        /(Atomics\.or\([^;]*;)\s+return (stateOf\(table, slot\) === OPEN);/,
        'const isOpen = $2; $1 return isOpen;',
      ],
      causes: /touched a number that had been released/,
    },
    'a release that is not claimed': {
      plant: [CLOSE_WAIT, /return Atomics\.compareExchange\([^;]*RELEASING[^;]*;/, 'return true;'],
      causes: /closed twice/,
    },
  });

  verify('serves two closers', 1, among(3, { reader: reader(1), first: closer(2), second: closer(3) }), {
    'a closer that wakes no user': {
      plant: [DESCRIPTOR, 'wakeSeats(closeWait.usersOf(table, slot), slot);', ''],
      causes: /reader hangs/,
    },
  });

  // A worker that dies as it is about to call close(2) leaks the number, since nobody can tell whether it did.
  const hopefulCloser = on(2, (worker) => worker.close());

  verify(
    "ends although a user's worker dies at any step",
    2,
    among(2, { reader: reader(1), closer: hopefulCloser, main: killerOf('reader', 1) }),
    {
      'a release that nobody finishes': {
        plant: [SEAT, /finishRelease\(table, slot\);/, ';'],
        causes: /closer hangs/,
      },
    },
  );

  verify(
    "ends although the first closer's worker dies at any step",
    1,
    among(3, { victim: closer(1), closer: hopefulCloser, reader: reader(3), main: killerOf('victim', 1) }),
    { 'a recovery that wakes nobody': { plant: [SEAT, 'wakeSeats(others, slot);', ''], causes: /hangs/ } },
  );
});
