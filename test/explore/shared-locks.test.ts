import type * as Recovery from '#runtime/shared/recovery';
import type * as Mutex from '#runtime/shared/mutex-protocol';
import type * as Memory from '#runtime/memory/blocking-region';
import type * as Permits from '#runtime/shared/permits';
import type * as Queue from '#runtime/shared/parking-queue';
import { describe } from 'vitest';
import { OsThread, criticalSection, removeFromCriticalSection, SMALL_TABLES, startAtLastTicket } from './os-threads.js';
import { type Context, type Scenario, verify } from './explorer/index.js';

const PROTOCOL = 'runtime/shared/mutex-protocol';
const QUEUE = 'runtime/shared/parking-queue';
const RECORDS = 'runtime/shared/parking-records';
const RECOVERY = 'runtime/shared/recovery';

/** A worker with one mutex and one condition, used in the order in which the library's waits use them. */
class Worker {
  readonly osThread: OsThread;
  readonly mutex: typeof Mutex;
  readonly queue: typeof Queue;
  readonly lockWords: Int32Array;
  readonly conditionWords: Int32Array;
  readonly data: Int32Array;

  constructor(context: Context, node: number) {
    this.osThread = OsThread.node(context, node);
    this.mutex = context.load(PROTOCOL);
    this.queue = context.load(QUEUE);
    this.lockWords = context.words('mutex');
    this.conditionWords = context.words('condition');
    this.data = context.words('data');
  }

  contender(): Mutex.Contender {
    return new this.mutex.Contender(this.lockWords, 0, this.osThread.sleeper);
  }

  lock(starves = false): void {
    const contender = this.contender();
    for (let isRetry = false; !contender.attempt(starves && isRetry); isRetry = true) this.osThread.sleep();
  }

  unlock(): void {
    this.mutex.release(this.lockWords, 0);
  }

  synchronize(starves = false): void {
    this.lock(starves);
    criticalSection(this.osThread.context, this.osThread.id);
    this.unlock();
  }

  park(): Queue.QueueEntry {
    const place = new this.queue.QueueEntry(this.conditionWords, 0, this.osThread.sleeper);
    place.park();
    return place;
  }

  waitForSignal(place: Queue.QueueEntry): void {
    while (!place.isWoken) this.osThread.sleep();
  }
}

const on =
  (node: number, body: (worker: Worker, context: Context) => void) =>
  (context: Context): void =>
    body(new Worker(context, node), context);

const among = (threads: Scenario['threads'], more?: Partial<Scenario>): Scenario => ({
  patches: SMALL_TABLES,
  setUp(context) {
    OsThread.setUp(context, 3);
    const memory = context.load<typeof Memory>('runtime/memory/blocking-region');
    startAtLastTicket(context, context.words('mutex'), context.load<typeof Mutex>(PROTOCOL).QUEUE);
    startAtLastTicket(context, context.words('condition'), 0);
    startAtLastTicket(context, memory.words, memory.PERMIT_QUEUE);
  },
  threads,
  ...more,
});

const killerOf = (thread: string, node: number) =>
  on(0, (_main, context) => {
    context.kill(thread);
    removeFromCriticalSection(context, node + 1);
    context.load<typeof Recovery>(RECOVERY).recoverFromNode(node);
  });

describe('the shared mutex', () => {
  verify(
    'three workers exclude each other and all get it',
    2,
    among({ a: on(1, (w) => w.synchronize()), b: on(2, (w) => w.synchronize()), c: on(3, (w) => w.synchronize()) }),
    {
      'a waiter that does not try again after parking': {
        plant: [PROTOCOL, /if \(!this\.tryOnce\(isNewcomer\)\)\s+return false;/, 'return false;'],
        causes: /hangs/,
      },
      'taking the mutex from a living holder': {
        plant: [PROTOCOL, 'holder !== 0 && isLiving(holder))\n', 'false)\n'],
        causes: /two threads hold the lock/,
      },
    },
  );

  verify(
    'a waiter that starves is not forgotten, nor those behind it',
    4,
    among({
      greedy: on(1, (w) => [0, 1, 2].forEach(() => w.synchronize())),
      starving: on(2, (w) => w.synchronize(true)),
    }),
    {
      'a starved waiter that leaves its mark': {
        plant: [PROTOCOL, 'Atomics.compareExchange(this.words, this.at + STARVED, selfOsThread, 0)', 'void 0'],
        causes: /greedy hangs/,
      },
      'a waiter that parks again behind the head': {
        plant: [QUEUE, 'isBefore(ticket, (head =', 'false && isBefore(ticket, (head ='],
        causes: /hangs/,
      },
    },
  );

  verify(
    'a cancelled waiter passes its wake-up on',
    2,
    among({
      holder: on(1, (w) => w.synchronize()),
      cancelled: on(2, (w) => {
        const contender = w.contender();
        if (contender.attempt(false)) w.unlock();
        else contender.giveUp();
      }),
      patient: on(3, (w) => w.synchronize()),
    }),
    {
      'one that keeps it': { plant: [PROTOCOL, 'if (this.leave())', 'if (this.leave() && false)'], causes: /hangs/ },
    },
  );

  verify(
    'a worker may die at any step',
    2,
    among({
      victim: on(1, (w) => w.synchronize()),
      survivor: on(2, (w) => w.synchronize()),
      main: killerOf('victim', 1),
    }),
    {
      'a recovery that nobody hears of': {
        plant: [RECOVERY, 'wakeFor(survivor, WakeReason.Death)', ''],
        causes: /survivor hangs/,
      },
    },
  );
});

describe('the shared condition variable', () => {
  const READY = 0;
  const PARKED = 1;

  const consumer = (w: Worker): void => {
    w.lock();
    while (w.data[READY] === 0) {
      const place = w.park();
      w.unlock();
      w.waitForSignal(place);
      w.lock();
      place.leave();
    }
    w.unlock();
  };

  verify(
    'a broadcast reaches every waiter',
    1,
    among({
      first: on(1, consumer),
      second: on(2, consumer),
      producer: on(3, (w) => {
        w.lock();
        w.data[READY] = 1;
        w.unlock();
        w.queue.wakeAll(w.conditionWords, 0);
      }),
    }),
    {
      'one that stops short': { plant: [QUEUE, 'head !== tail;', '((head + 1) | 0) !== tail;'], causes: /hangs/ },
      'tickets compared as if they never wrapped': {
        plant: [QUEUE, '((ticket - other) | 0) < 0', 'ticket < other'],
        causes: /hangs/,
      },
    },
  );

  /** Two waiters park in order, and then there is one signal. */
  const signalled = (first: (w: Worker, place: Queue.QueueEntry) => void): Scenario['threads'] => ({
    first: on(1, (w) => {
      const place = w.park();
      w.data[PARKED] = 1;
      first(w, place);
    }),
    second: on(2, (w, context) => {
      context.until(w.data, PARKED, 1);
      const place = w.park();
      w.data[PARKED] = 2;
      w.waitForSignal(place);
    }),
    signaller: on(3, (w, context) => {
      context.until(w.data, PARKED, 2);
      w.queue.wakeOne(w.conditionWords, 0);
    }),
  });

  verify(
    'a signal that races with a cancellation reaches the next waiter',
    3,
    among(signalled((w, place) => void (place.leave() && w.queue.wakeOne(w.conditionWords, 0)))),
    {
      'leaving by a load and a store': {
        plant: [
          RECORDS,
          'Atomics.exchange(longWords, stampAt(record), 0n);',
          'Atomics.load(longWords, stampAt(record)); Atomics.store(longWords, stampAt(record), 0n);',
        ],
        causes: /second hangs/,
      },
    },
  );

  verify(
    'a signal that a dying worker never used reaches the next waiter',
    1,
    among({
      ...signalled((w, place) => w.waitForSignal(place)),
      main: (context) => {
        context.until(context.words('data'), PARKED, 2);
        killerOf('first', 1)(context);
      },
    }),
    {
      'a recovery that drops it': {
        plant: [RECORDS, 'passOn(keyOf(record, stamp))', 'void 0'],
        causes: /second hangs/,
      },
    },
  );

  verify(
    'a signaller that dies half way hides no waiter from the next signal',
    2,
    among({
      waiter: on(1, (w) => {
        const place = w.park();
        w.data[PARKED] = 1;
        w.waitForSignal(place);
      }),
      victim: on(2, (w, context) => {
        context.until(w.data, PARKED, 1);
        w.queue.wakeOne(w.conditionWords, 0);
      }),
      main: on(0, (w, context) => {
        context.until(w.data, PARKED, 1);
        w.queue.wakeOne(w.conditionWords, 0);
        context.kill('victim');
        context.load<typeof Recovery>(RECOVERY).recoverFromNode(2);
      }),
    }),
    {
      'waiters that do not look whether they were passed': {
        plant: [QUEUE, /(?<=\)\)\)\s+)records\.markWoken\(record, key, ticket\)/, ''],
        causes: /waiter hangs/,
      },
    },
  );
});

describe('the permits of blocking calls', () => {
  const PERMITS = 'runtime/shared/permits';
  const call = ({ osThread }: Worker, context: Context): void => {
    const permits = context.load<typeof Permits>(PERMITS);
    let place: Queue.QueueEntry | undefined;
    while (permits.takePermit(1) < 0) {
      (place ??= permits.queueForPermit(osThread.sleeper)).park();
      if (permits.takePermit(1) === 0) break;
      osThread.sleep();
    }
    place?.leave();
    criticalSection(context, osThread.id);
    permits.returnPermit(0);
  };

  verify(
    'hold the bound, and come back from a dead worker',
    2,
    among({ victim: on(1, call), survivor: on(2, call), main: killerOf('victim', 1) }),
    {
      'a recovery that keeps them': { plant: [RECOVERY, 'reclaimPermitsOf(osThread);', ''], causes: /survivor hangs/ },
    },
  );
});
