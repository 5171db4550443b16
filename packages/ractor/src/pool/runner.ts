// The Ractor that runs a pool's calls, one at a time. runner-handle.ts is the pool's side of it.
import { callNode, type IncomingCall, NO_NODE, type Performer, type Target } from '#runtime:calls';
import { Cancelled } from '#runtime:errors';
import { isAlive, nodes, nodeWords, selfBase } from '#runtime:memory';
import {
  currentTask,
  emptyContext,
  Fifo,
  inEmptyContext,
  NOTHING_INHERITED,
  readClock,
  scheduler,
} from '#runtime:scheduler';
import { WaitUntil } from '#runtime:tasks';
import type { Task, ThreadGroup } from '#runtime:threads';
import { type Op, WaitList } from '#runtime:waits';
import { generationOf } from '../placement/claim.js';
import type { LocalRactor } from '../ractor/local-ractor.js';
import { hasEnded } from '../ractor/outcome.js';
import { failingBody, loadInThread } from '../ractor/spawn.js';
import { Batching, mayBatch } from './batching.js';
import type { Leaving } from './leaving.js';
import { BODIES, IS_LOADING, isDecided, LOAD_ONLY, WINDOW, winTicket } from './tickets.js';

const HOSTED_WORD = selfBase + nodes.HOSTED;
const doNothing = (): void => {};

export const runnerHooks = { tellPool(_leaving: Leaving): void {} };

const NO_BODY = -2;

/** `workers` is the most that its pool uses. */
export type RunnerArguments = [
  bodyId: number,
  tickets: Int32Array,
  poolNode: number,
  heapLimit: number,
  workers: number,
];

/** By the cell of their Ractor. */
const runners = new Map<number, Runner>();

/** The target of a runner's calls. It is made by the first of them, which may come before the Ractor has started. */
class Runner implements Target, Performer {
  group = null as unknown as LocalRactor;
  inherited = NOTHING_INHERITED;
  readonly context = emptyContext;
  readonly isEnding = false;
  readonly reportsLateFailures = false;
  awaitsCancelled = true;
  isReady = false;
  defersBell = false;
  poolNode = NO_NODE;
  private batching: Batching | null = null;
  private isClosed = false;
  /** It has told its pool that it should leave this worker, and has not heard back. */
  private isPaused = false;
  private heapLimit = Infinity;
  private ownBodyId = 0;
  /** The body that it has loaded, by the id that calls give for it: 0 is the pool's own. */
  private body: Function = doNothing;
  private bodyNote = NO_BODY;
  /** How many waiting calls get the error of a failed load: those that came before it began. Later ones try again. */
  private failuresLeft = Infinity;
  /** The note of a body that its main thread is to load. */
  wantedNote = 0;
  readonly loaders = new WaitList();
  private tickets = null as unknown as Int32Array;
  private readonly waiting = new Fifo<IncomingCall>();
  /** The call that it runs, or has just run. */
  private current: IncomingCall | null = null;

  constructor(readonly generation: number) {}

  open({ thread, inherited }: Task, ...[bodyId, tickets, poolNode, heapLimit, workers]: RunnerArguments): void {
    this.group = thread.group as LocalRactor;
    this.group.blamesCalls = true;
    this.inherited = inherited;
    // The pool's clock for giving up on such a call is a real one.
    this.awaitsCancelled = inherited.simulation === null;
    this.ownBodyId = bodyId;
    this.tickets = tickets;
    this.poolNode = poolNode;
    this.heapLimit = heapLimit;
    if (mayBatch(poolNode, workers) && inherited.simulation === null) this.batching = new Batching(tickets);
  }

  /** For its main thread. */
  *load(): Op {
    const note = this.wantedNote;
    const earlierCalls = this.waiting.size;
    this.failuresLeft = Infinity;
    Atomics.store(this.tickets, IS_LOADING, 1);
    try {
      this.body = yield* loadInThread(note === 0 ? this.ownBodyId : note);
    } catch (error) {
      if (error instanceof Cancelled) throw error;
      this.body = failingBody(error);
      this.failuresLeft = earlierCalls;
    }
    Atomics.store(this.tickets, IS_LOADING, 0);
    this.bodyNote = note;
    this.wantedNote = NO_BODY;
    if (currentTask().cancellation === null) this.startNext();
  }

  /** Its Ractor is ending. The pool learns from that end what has become of the calls. */
  close(): void {
    this.isClosed = true;
    this.isReady = false;
    while (this.waiting.size > 0) this.waiting.shift().drop();
  }

  accept(call: IncomingCall): void {
    if (!this.isReady) return this.isClosed ? call.drop() : this.waiting.push(call);
    this.isReady = false;
    if (this.tickets[BODIES + (call.detail & (WINDOW - 1))] === this.bodyNote && this.failuresLeft === Infinity)
      return (this.current = call).enqueue(this);
    this.waiting.push(call);
    this.startNext();
  }

  labelOf(): { kind: string; name: string } {
    return { kind: 'pool', name: (this.group.name ?? '').slice('pool '.length) };
  }

  isInternal({ detail }: IncomingCall): boolean {
    return this.tickets[BODIES + (detail & (WINDOW - 1))] === LOAD_ONLY && !isDecided(this.tickets, detail);
  }

  /** The ticket is decided only now, so the pool can take the call back until it runs. */
  perform(call: IncomingCall): unknown {
    // The note is this call's only until its ticket is decided.
    const isLoadOnly = this.tickets[BODIES + (call.detail & (WINDOW - 1))] === LOAD_ONLY;
    if (!winTicket(this.tickets, call.detail)) return call.drop();
    const { body } = this;
    const args = call.takeArguments(this.group);
    return isLoadOnly && this.failuresLeft === Infinity ? undefined : body(...args);
  }

  callEnded(call: IncomingCall): void {
    const { batching } = this;
    const startedAt = scheduler.now;
    // Tiny calls are only sampled, since the clock is a real part of their cost.
    const isTimed = batching !== null && (batching.score > 0 || (this.waiting.size & 7) === 1);
    // This also shows a hold before the next call can start.
    if (isTimed || nodeWords[HOSTED_WORD] > 0) {
      readClock();
      // The safepoint that follows the call need not read it again.
      call.fuelCost = 1;
    }
    this.current = null;
    if (this.heapLimit !== Infinity && process.memoryUsage().heapUsed > this.heapLimit) this.askToLeave('heap');
    if (this.waiting.size > 0 || this.isPaused) this.startNext();
    else this.isReady = !this.isClosed;
    if (isTimed)
      this.defersBell = batching.callEnded(startedAt, scheduler.now, call.thread === null, this.current !== null);
  }

  private startNext(): void {
    if (this.isPaused || this.current !== null || this.wantedNote !== NO_BODY) return;
    for (const { waiting, tickets } = this; waiting.size > 0; waiting.shift().drop()) {
      const { detail } = waiting.at(0);
      const note = Math.max(0, tickets[BODIES + (detail & (WINDOW - 1))]);
      const hasOutcomeOfLoad = this.failuresLeft-- > 0;
      if (isDecided(tickets, detail)) continue;
      if (note === this.bodyNote && hasOutcomeOfLoad) return (this.current = waiting.shift()).enqueue(this);
      this.wantedNote = note;
      return this.loaders.wakeAll();
    }
    this.isReady = !this.isClosed;
  }

  /** Whether the code that has just held the worker was its call's, as far as anyone can tell. */
  mayHaveHeld(group: ThreadGroup | null): boolean {
    return group === null ? this.current?.thread?.isAsync === true : group === this.group && this.current !== null;
  }

  askToLeave(reason: Leaving['reason']): void {
    if (this.isPaused) return;
    this.isPaused = true;
    this.isReady = false;
    scheduler.promisesDue = true;
    void inEmptyContext(
      async (leaving) => {
        // Not from inside the scheduler: the pool may be on this node, and would act at once.
        await undefined;
        await callNode(this.poolNode, runnerHooks.tellPool, leaving).catch(doNothing);
        this.isPaused = false;
        this.startNext();
      },
      { ractorId: this.group.id, reason },
    );
  }
}

export function findRunner(cell: number, generation: number): Runner | null {
  let runner = runners.get(cell);
  if (runner?.generation === generation) return runner;
  if (hasEnded(cell) || generationOf(cell) !== generation) return null;
  runners.set(cell, (runner = new Runner(generation)));
  return runner;
}

export function closeRunnerAt(cell: number): void {
  if (runners.size === 0) return;
  runners.get(cell)?.close();
  runners.delete(cell);
}

export function killRunnersOf(node: number): void {
  for (const runner of runners.values()) if (runner.poolNode === node) runner.group.kill();
}

/** Something has held this node beyond a slice, while runners and other Ractors share it. */
export function moveHoldingRunners(group: ThreadGroup | null): void {
  for (const runner of runners.values()) if (runner.mayHaveHeld(group)) runner.askToLeave('neighbours');
}

/** The wait that a runner's body is in whenever it has no body to load. */
class Serving extends WaitUntil {
  constructor(private readonly runner: Runner) {
    super('a call to its pool', runner.loaders, () => runner.wantedNote !== NO_BODY);
  }

  override abort(reason: unknown): void {
    this.runner.close();
    super.abort(reason);
  }
}

/** The body of a runner. */
export function* runCalls(...args: RunnerArguments): Op {
  const [, , poolNode] = args;
  if (!isAlive(poolNode)) return;
  const task = currentTask();
  const { cell, generation } = task.thread.group as LocalRactor;
  const runner = findRunner(cell, generation) as Runner;
  runner.open(task, ...args);
  for (;;) {
    yield* runner.load();
    yield* new Serving(runner);
  }
}
