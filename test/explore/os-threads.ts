// The OS threads of a scenario: workers and native threads, running the library's own code for sleeping, waking and recovery.
import type * as OsThreads from '#runtime/memory/os-threads';
import type * as Memory from '#runtime/memory/blocking-region';
import type * as WakeReason from '#runtime/shared/wake-reasons';
import type * as Queue from '#runtime/shared/parking-queue';
import type * as Records from '#runtime/shared/parking-records';
import type * as Nodes from '#runtime/memory/nodes';
import type { Context, Patch } from './explorer/index.js';

/** Small tables, so that scans are short and waiters collide. */
export const SMALL_TABLES: Patch[] = [
  ['runtime/shared/parking-records', /LEVEL_SIZES = \[.*?\]/, 'LEVEL_SIZES = [2, 4]'],
  ['runtime/shared/parking-records', /PROBES = \d+/, 'PROBES = 2'],
  ['runtime/memory/blocking-region', /WOKEN_BITS = \d+/, 'WOKEN_BITS = 32'],
  ['runtime/memory/blocking-region', /MAX_PERMITS = \d+/, 'MAX_PERMITS = 1'],
];

/** Makes a queue's first ticket the last before the wrap-around, so that any two waiters are on either side of it. */
export function startAtLastTicket(context: Context, words: Int32Array, at: number): void {
  const { HEAD, TAIL } = context.load<typeof Queue>('runtime/shared/parking-queue');
  words[at + HEAD] = words[at + TAIL] = 2 ** 31 - 1;
}

const nativeId = (slot: number): number => ~slot;

/**
 * One of the library's threads. The doorbell is explored on its own, so here a node sleeps on its wake reasons word as a native
 * thread does.
 */
export class OsThread {
  readonly context: Context;
  readonly id: number;
  private readonly osThreads: typeof OsThreads;
  private readonly memory: typeof Memory;
  private isAwake = false;
  /** For the library to wake. */
  readonly sleeper = { wake: () => void (this.isAwake = true) };

  private constructor(context: Context, bootData: Parameters<Context['boot']>[0]) {
    this.context = context.boot(bootData);
    Object.assign(context.stubs, {
      'runtime/links/polling': {},
      'runtime/core/doorbell': { ringDoorbell: (node: number) => this.notify(node + 1) },
      'runtime/errors': { ThreadError: Error },
      'runtime/core/state': {},
      'runtime/core/context': {},
      'runtime/shared/job-table': { postTriggeredJobs() {} },
    });
    this.memory = context.load('runtime/memory/blocking-region');
    this.osThreads = context.load('runtime/memory/os-threads');
    this.id = context.load<typeof Nodes>('runtime/memory/nodes').selfOsThread;
  }

  static node(context: Context, node: number): OsThread {
    return new OsThread(context, { node });
  }

  /** The native thread in `slot`, which belongs to node 1. */
  static native(context: Context, slot: number): OsThread {
    return new OsThread(context, { node: 1, native: true, osThread: nativeId(slot) });
  }

  /** Enrols the nodes from 1 to `workers`, and `natives` threads of node 1, all listening. */
  static setUp(context: Context, workers: number, natives = 0): OsThread {
    const host = OsThread.node(context, 1);
    const { osThreads, memory } = host;
    const nodes = context.load<typeof Nodes>('runtime/memory/nodes');
    const { KEY_LAP } = context.load<typeof Records>('runtime/shared/parking-records');
    // The first key and the first GVL ticket are the last before a wrap-around.
    memory.longWords[memory.LAST_KEY] = BigInt(KEY_LAP - 2);
    memory.words[memory.LAST_GVL_TICKET] = 2 ** 31 - 2;
    nodes.nodeWords[nodes.SLOTS_USED] = workers + 1;
    for (let node = 1; node <= workers; node++) {
      nodes.nodeWords[nodes.nodeBase(node) + nodes.OCCUPANT] = node + 1;
      memory.words[osThreads.baseOf(node + 1) + memory.OCCUPANT] = node + 1;
      memory.words[osThreads.baseOf(node + 1) + memory.LISTENING] = 1;
    }
    for (let slot = 0; slot < natives; slot++)
      memory.words[osThreads.baseOf(osThreads.claimNativeSlot()) + memory.LISTENING] = 1;
    return host;
  }

  private notify(osThread: number): void {
    this.context.Atomics.notify(this.memory.words, this.osThreads.baseOf(osThread) + this.memory.WAKE_REASONS);
  }

  /** Sleeps, reading the wake reasons as it comes, until `sleeper` has been woken. */
  sleep(): void {
    const reasons = this.context.load<typeof WakeReason>('runtime/shared/wake-reasons');
    while (!this.isAwake) {
      this.context.Atomics.wait(this.memory.words, this.osThreads.selfBase + this.memory.WAKE_REASONS, 0);
      reasons.handleWakeReasons();
    }
    this.isAwake = false;
  }
}

const OCCUPANT = 0;

/** Fails if a living thread is inside already. `name` is a number other than 0. */
export function criticalSection(context: Context, name: number): void {
  const room = context.words('critical section');
  const other = context.Atomics.exchange(room, OCCUPANT, name);
  context.assert(other === 0, 'two threads hold the lock');
  room[OCCUPANT] = 0;
}

/** Call it just after killing a thread, which may have been inside. */
export function removeFromCriticalSection(context: Context, name: number): void {
  context.Atomics.compareExchange(context.words('critical section'), OCCUPANT, name, 0);
}
