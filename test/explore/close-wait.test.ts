// Close-wait, under the real Descriptor and the real recovery of a dead worker's row. The reactor, libc and the
// messages between workers are stood in for.
import type * as Descriptors from '#io/descriptors/descriptor';
import type * as References from '#io/descriptors/references';
import type * as Row from '#io/descriptors/own-row';
import type * as Layout from '#io/descriptors/table';
import type * as Wake from '#runtime/core/wake';
import type * as Nodes from '#runtime/memory/nodes';
import type * as Recovery from '#runtime/shared/recovery';
import type * as Queue from '#runtime/shared/parking-queue';
import { describe } from 'vitest';
import { OsThread, SMALL_TABLES, startAtLastTicket } from './os-threads.js';
import { type Context, type Scenario, verify } from './explorer/index.js';

const CLOSE_WAIT = 'io/descriptors/close-wait';
const DESCRIPTOR = 'io/descriptors/descriptor';
const ROW = 'io/descriptors/own-row';
const [SLOT, FD] = [0, 7];

/** The kernel's side: how often the number has been closed. */
const CLOSES = 0;

class Worker {
  readonly context: Context;
  readonly osThread: OsThread;
  readonly kernel: Int32Array;
  readonly row: typeof Row;

  constructor(context: Context, node: number) {
    this.context = context;
    this.osThread = OsThread.node(context, node);
    this.kernel = context.words('kernel');
    const { WakeReason, wakeFor } = context.load<typeof Wake>('runtime/core/wake');
    const nodes = context.load<typeof Nodes>('runtime/memory/nodes');
    const mail = context.words('mail');

    Object.assign(context.stubs, {
      'runtime/internal': {
        ...nodes,
        ...context.load<object>('runtime/memory/ledger'),
        ...context.load<object>('runtime/memory/regions'),
        ...context.load<object>('runtime/shared/parking-queue'),
        Kind: {},
        withoutLeaking: (work: () => unknown) => work(),

        // Mail rides on the wake reasons of postponed jobs, of which there are none here.
        sendTo(to: number) {
          mail[to] = 1;
          wakeFor(nodes.osThreadOfNode(to), WakeReason.Jobs);
        },
      },
      'runtime/shared/job-table': {
        postTriggeredJobs: () =>
          context.Atomics.exchange(mail, node, 0) && this.row.receiveSlotChange(0, SLOT, 0, 0, null, 0),
      },
      'io/system/libc': {
        libc: { close: () => context.assert(context.Atomics.add(this.kernel, CLOSES, 1) === 0, 'closed twice') },
      },
      'io/system/system-error': {},
      'io/descriptors/reactor': { Reactor: Object },
      'io/errors': {},
      'io/descriptors/socket-file': { removeSocketFileOf() {} },
    });

    this.row = context.load(ROW);
  }

  /** Receives the descriptor, as from a message. Any change to it wakes the worker's sleeper. */
  receive(): Descriptors.Descriptor {
    const { Descriptor, refreshSlot } = this.context.load<typeof Descriptors>(DESCRIPTOR);
    this.row.watchSlots(refreshSlot);
    const descriptor = Descriptor.receive(SLOT);
    descriptor.addHolder({ descriptorChanged: this.osThread.sleeper.wake });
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
    while (descriptor.isOpen) this.osThread.sleep();
    this.systemCall();
    descriptor.leave();
  }

  close(): void {
    const descriptor = this.receive();
    const { table } = this.row;
    const { RELEASED } = this.context.load<typeof Layout>('io/descriptors/table');
    const { QueueEntry } = this.context.load<typeof Queue>('runtime/shared/parking-queue');
    let place: Queue.QueueEntry | undefined;
    descriptor.beginClose();
    while (!descriptor.isReleased) {
      (place ??= new QueueEntry(table.words, table.slotBase(SLOT) + RELEASED, this.osThread.sleeper)).park();
      if (!descriptor.isReleased) this.osThread.sleep();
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
  on(0, ({ context, row }) => {
    context.kill(thread);
    context.load<typeof Recovery>('runtime/shared/recovery').recoverFromNode(node);
    row.recoverRowOf(node);
  });

/** Each of `workers` workers has been sent the descriptor. */
const among = (workers: number, threads: Scenario['threads']): Scenario => ({
  patches: SMALL_TABLES,
  setUp(context) {
    OsThread.setUp(context, workers);
    const { row } = new Worker(context, 1);
    const references = context.load<typeof References>('io/descriptors/references');
    references.takeSlot(row.table, FD, 0);
    const { REFERENCES, RELEASED } = context.load<typeof Layout>('io/descriptors/table');
    startAtLastTicket(context, row.table.words, row.table.slotBase(SLOT) + RELEASED);
    row.table.words[row.table.slotBase(SLOT) + REFERENCES] = workers;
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
      plant: [DESCRIPTOR, 'wakeRows(closeWait.usersOf(table, slot), slot);', ''],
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
        plant: [ROW, /finishRelease\(table, slot\);/, ';'],
        causes: /closer hangs/,
      },
    },
  );

  verify(
    "ends although the first closer's worker dies at any step",
    1,
    among(3, { victim: closer(1), closer: hopefulCloser, reader: reader(3), main: killerOf('victim', 1) }),
    { 'a recovery that wakes nobody': { plant: [ROW, 'wakeRows(others, slot);', ''], causes: /hangs/ } },
  );
});
