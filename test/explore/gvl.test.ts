import type * as Recovery from '#runtime/shared/recovery';
import type * as Protocol from '#runtime/core/gvl-protocol';
import type * as Memory from '#runtime/memory/blocking-region';
import type * as OsThreads from '#runtime/memory/os-threads';
import type * as Cells from '#runtime/memory/cells';
import type * as Gvl from '#runtime/core/gvl';
import type { ThreadGroup } from '#runtime/core/group';
import { describe } from 'vitest';
import { OsThread, criticalSection, removeFromCriticalSection, SMALL_TABLES } from './os-threads.js';
import { type Context, type Scenario, verify } from './explorer/index.js';

const PROTOCOL = 'runtime/core/gvl-protocol';
const CELL = 5000;

/** The Ractor's worker, which has two blocking calls under way. */
class Host {
  readonly osThread: OsThread;
  readonly gvl: typeof Gvl;
  readonly group: ThreadGroup;

  constructor(context: Context) {
    this.osThread = OsThread.node(context, 1);
    this.gvl = context.load('runtime/core/gvl');
    this.group = { cell: CELL, requestTurn: this.osThread.sleeper.wake } as ThreadGroup;
    this.gvl.admitGuest(CELL);
  }

  turn(during = () => criticalSection(this.osThread.context, this.osThread.id)): void {
    while (!this.gvl.acquireGvl(this.group)) this.osThread.sleep();
    during();
    this.gvl.releaseGvl(this.group);
  }
}

function withGvl(context: Context, slot: number, during?: () => void): void {
  const { id } = OsThread.native(context, slot);
  const protocol = context.load<typeof Protocol>(PROTOCOL);
  protocol.waitAndTake(CELL);
  if (during) during();
  else criticalSection(context, id);
  protocol.letGo(CELL);
}

function checkIsFree(context: Context, mayOvercount = false): void {
  const cells = context.boot({ node: 0 }).load<typeof Cells>('runtime/memory/cells');
  const word = (offset: number): number => cells.cellWords[CELL * cells.CELL_WORDS + offset];
  context.assert(word(cells.GVL_OWNER) === 0 && word(cells.GVL_NODE_TICKET) === 0, 'the GVL is left held');
  const waiters = word(cells.GVL_WAITERS);
  context.assert(waiters === 0 || (mayOvercount && waiters === 1), `${waiters} waiters are left counted`);
}

const among = (threads: Scenario['threads'], more?: Partial<Scenario>): Scenario => ({
  patches: SMALL_TABLES,
  setUp: (context) => void OsThread.setUp(context, 1, 2),
  threads,
  check: checkIsFree,
  ...more,
});

describe('the GVL', () => {
  verify(
    'a worker and two native threads exclude each other and all get it',
    2,
    among({
      worker(context) {
        const host = new Host(context);
        host.turn();
        host.turn();
      },
      first: (context) => withGvl(context, 0),
      second: (context) => withGvl(context, 1),
    }),
    {
      'looking for waiters before letting go': {
        plant: [PROTOCOL, /(Atomics\.store\(cellWords, cell \* CELL_WORDS \+ GVL_OWNER, 0\);)(\s+if[^;]*;)/, '$2 $1'],
        causes: /hangs/,
      },
      'taking it by a load and a store': {
        plant: [
          PROTOCOL,
          'Atomics.compareExchange(cellWords, cell * CELL_WORDS + GVL_OWNER, 0, selfOsThread) === 0',
          'cellWords[cell * CELL_WORDS + GVL_OWNER] === 0 && !!(cellWords[cell * CELL_WORDS + GVL_OWNER] = selfOsThread)',
        ],
        causes: /two threads hold the lock/,
      },
    },
  );

  const SERVED = 0;
  const HELD = 1;
  /** Blocks until the native thread in `slot` is in line. */
  const untilInLine = (context: Context, slot: number): void => {
    const memory = context.load<typeof Memory>('runtime/memory/blocking-region');
    const base = context.load<typeof OsThreads>('runtime/memory/os-threads').nativeBase(slot);
    context.until(memory.words, base + memory.GVL_CELL, CELL);
  };
  const servedAs = (context: Context, place: number) => () => {
    const served = context.Atomics.add(context.words('notes'), SERVED, 1);
    context.assert(served === place, `number ${place} in line was served as number ${served}`);
  };

  verify(
    'serves in the order of arrival',
    3,
    among({
      worker(context) {
        const host = new Host(context);
        host.turn(() => {
          context.words('notes')[HELD] = 1;
          untilInLine(context, 0);
        });
        host.turn(servedAs(context, 2));
      },
      first(context) {
        context.until(context.words('notes'), HELD, 1);
        withGvl(context, 1, servedAs(context, 0));
      },
      second(context) {
        OsThread.native(context, 0);
        untilInLine(context, 1);
        withGvl(context, 0, servedAs(context, 1));
      },
    }),
    {
      'a worker that barges': {
        plant: [PROTOCOL, 'Atomics.load(cellWords, cell * CELL_WORDS + GVL_WAITERS) === 0 && ', ''],
        causes: /number 2 in line was served as/,
      },
      'tickets compared as if they never wrapped': {
        plant: [PROTOCOL, '((ticket - first) | 0) > 0', 'ticket > first'],
        causes: /in line was served as/,
      },
      'ignoring the tickets': {
        plant: [PROTOCOL, ' && ((ticket - first) | 0) > 0', ' && oldest < 0'],
        causes: /in line was served as/,
      },
    },
  );

  verify(
    'a native thread may be cancelled at any step',
    2,
    among(
      {
        worker(context) {
          const host = new Host(context);
          context.kill('cancelled');
          removeFromCriticalSection(context, ~0);
          context.load<typeof Protocol>(PROTOCOL).evictNative(CELL, ~0);
          context.load<typeof Recovery>('runtime/shared/recovery').recoverFromNative(~0);
          host.turn();
        },
        cancelled: (context) => withGvl(context, 0),
        other: (context) => withGvl(context, 1),
      },
      // A thread that dies between counting itself and joining the line stays counted until the Ractor's calls end.
      { check: (context) => checkIsFree(context, true) },
    ),
    {
      'leaving the lock with the dead': {
        plant: [PROTOCOL, 'Atomics.compareExchange(cellWords, cell * CELL_WORDS + GVL_OWNER, osThread, 0);', ''],
        causes: /hangs/,
      },
    },
  );

  verify(
    'a Ractor that ends while it is in line holds up nobody',
    2,
    among({
      worker(context) {
        const { gvl, group, osThread } = new Host(context);
        if (gvl.acquireGvl(group)) return gvl.releaseGvl(group);
        group.cell = CELL + 1;
        osThread.sleep();
        context.assert(gvl.acquireGvl(group), 'the new cell is not free');
      },
      first: (context) => withGvl(context, 0),
      second: (context) => withGvl(context, 1),
    }),
    { 'staying in line': { plant: ['runtime/core/gvl', 'leaveLine(before);', ';'], causes: /hangs|left held/ } },
  );
});
